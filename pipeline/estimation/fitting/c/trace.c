/* A trajectory with its exact slopes in the start, for fitting. A row is [t, inputs]. */

typedef struct {
  pc_solver solver;
  double c[PC_PADDED(PC_PREPARED)], w[PC_VALUES], root[PC_ROOT + 8], y_root[PC_OBSERVED * PC_COLUMNS + 8];
} pc_work;

PC_EXPORT int64_t pc_work_size(void) { return (int64_t)(sizeof(pc_work) / sizeof(double)) + 1; }

/* Moves w, and root unless it is NULL, from the first row to the last. Returns the number of rows done. */
PC_EXPORT int64_t pc_trace(const pc_settings *s, pc_work *work, int64_t count, const double *row, double *w,
                           double *root, double *y, double *slopes) {
  for (int64_t k = 0; k < count; k++, row += 1 + PC_INPUTS, y += PC_OBSERVED) {
    if (k) {
      const double before = row[-1 - PC_INPUTS];
      if (!pc_advance(s, work->c, &work->solver, before, row[0] - before, w, root, work->w, root ? work->root : NULL))
        return k;
      pc_copy(w, work->w, PC_POINT);
      pc_hold_to_bounds(s, w);
      if (root) pc_copy(root, work->root, PC_ROOT);
      for (int i = 0; root && i < PC_STATES; i++)
        if (w[i] != work->w[i]) memset(root + i * PC_COLUMNS, 0, PC_COLUMNS * sizeof(double));
    }
    pc_prepare(row + 1, s->parameters, work->c);
    if (!pc_observe(s, work->c, &work->solver, row[0], w, root, y, work->y_root)) return k;
    for (int i = 0; root && i < PC_OBSERVED; i++, slopes += PC_STATES)
      memcpy(slopes, work->y_root + i * PC_COLUMNS, PC_STATES * sizeof(double));
  }
  return count;
}
