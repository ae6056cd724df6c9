/* The smoother's backward pass (see smoother.py). `results` are those of the forward pass, and their
   means and sds are overwritten. Returns the row at which it failed, or -1. */

typedef struct {
  pc_filter_work filter;
  double c[PC_PADDED(PC_PREPARED)], shift[PC_COLUMNS], next[PC_COLUMNS], spread[PC_ROOT], wide[2 * PC_ROOT];
} pc_smoother_work;

/* out = a b, where out has rows of n. */
PC_LOCAL void pc_product(const double *a, const double *b, double *out, int n) {
  for (int i = 0; i < PC_STATES; i++, out += n) {
    pc_zero(out, PC_COLUMNS);
    for (int k = 0; k < PC_STATES; k++) pc_add(out, out, a[i * PC_COLUMNS + k], b + k * PC_COLUMNS, PC_COLUMNS);
  }
}

PC_EXPORT int64_t pc_smoother_size(void) { return (int64_t)(sizeof(pc_smoother_work) / sizeof(double)) + 1; }

PC_EXPORT int64_t pc_smooth(const pc_settings *s, pc_smoother_work *work, int64_t count, double *results) {
  pc_filter_work *filter = &work->filter;
  double *root = filter->root + PC_ROOT;
  pc_zero(work->shift, PC_COLUMNS);
  for (int k = 0; k < PC_ROOT; k++) work->spread[k] = k / PC_COLUMNS == k % PC_COLUMNS;
  for (int64_t k = count - 1; k >= 0; k--) {
    double *result = results + k * PC_RESULT;
    const pc_record *record = (const pc_record *)(result + PC_FLAGS + 1);
    pc_copy(filter->w, record->w, PC_POINT);
    for (int i = 0; i < PC_STATES; i++) filter->w[i] += pc_dot(record->root + i * PC_COLUMNS, work->shift, PC_COLUMNS);
    pc_product(record->root, work->spread, root, PC_COLUMNS);
    pc_prepare(record->inputs, s->parameters, work->c);
    if (!pc_complete(s, work->c, filter, record->t) || !pc_report(filter->mean + PC_STATES, root, PC_COLUMNS, result))
      return k;
    pc_product(record->link, work->spread, work->wide, 2 * PC_COLUMNS);
    for (int i = 0; i < PC_STATES; i++) {
      work->next[i] = record->shift[i] + pc_dot(record->link + i * PC_COLUMNS, work->shift, PC_COLUMNS);
      pc_copy(work->wide + (2 * i + 1) * PC_COLUMNS, record->loose + i * PC_COLUMNS, PC_COLUMNS);
    }
    pc_copy(work->shift, work->next, PC_STATES);
    pc_triangularise(work->wide, PC_STATES, PC_STATES, 2 * PC_COLUMNS, s->drift, 0.0, work->spread);
  }
  return -1;
}
