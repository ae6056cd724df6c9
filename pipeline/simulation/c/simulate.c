/* A simulation, row by row. A row is [t, inputs], and an output row is [states, observed]. */

typedef struct {
  pc_solver solver;
  double c[PC_PADDED(PC_PREPARED)], w[PC_VALUES];
} pc_work;

PC_EXPORT int64_t pc_work_size(void) { return (int64_t)(sizeof(pc_work) / sizeof(double)) + 1; }

/* Returns the number of rows done. */
PC_EXPORT int64_t pc_simulate(const pc_settings *s, pc_state *state, pc_work *work, int64_t count,
                              const double *row, double *out) {
  for (int64_t k = 0; k < count; k++, row += 1 + PC_INPUTS, out += PC_STATES + PC_OBSERVED) {
    pc_copy(work->w, state->w, PC_POINT);
    if (row[0] > state->time) {
      pc_prepare(state->inputs, s->parameters, work->c);
      if (!pc_advance(s, work->c, &work->solver, state->time, row[0] - state->time, state->w, NULL, work->w, NULL))
        return k;
      pc_hold_to_bounds(s, work->w);
    }
    pc_prepare(row + 1, s->parameters, work->c);
    if (!pc_observe(s, work->c, &work->solver, row[0], work->w, NULL, out + PC_STATES, NULL)) return k;
    pc_copy(out, work->w, PC_STATES);
    pc_copy(state->w, work->w, PC_POINT);
    pc_copy(state->inputs, row + 1, PC_INPUTS);
    state->time = row[0];
  }
  return count;
}
