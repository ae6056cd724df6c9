/* The extended Kalman filter in square-root form (see ekf.py). For the smoother, PC_EXTRA rows ride
   along in front, and the result ends with a record of the row (see smoother.py). */

#ifndef PC_EXTRA
#define PC_EXTRA 0
#endif

typedef struct {
  pc_solver solver;
  double w[PC_VALUES], mean[PC_PADDED(PC_EXTRA + PC_NAMES)];
  double moved[(PC_STATES + PC_EXTRA) * PC_COLUMNS], root[(PC_EXTRA + PC_NAMES) * PC_COLUMNS];
  double lower[2 * PC_EXTRA * PC_COLUMNS + 8];
} pc_filter_work;

/* Hold w to its bounds, and complete `mean` and `root` with the observed variables. */
PC_LOCAL int pc_complete(const pc_settings *s, const double *c, pc_filter_work *work, double t) {
  double *mean = work->mean + PC_EXTRA, *root = work->root + PC_EXTRA * PC_COLUMNS;
  pc_hold_to_bounds(s, work->w);
  pc_copy(mean, work->w, PC_STATES);
  return pc_observe(s, c, &work->solver, t, work->w, root, mean + PC_STATES, root + PC_ROOT);
}

PC_LOCAL int pc_filter(const pc_settings *s, pc_state *state, pc_filter_work *work, const pc_row *row,
                       double *result) {
  double *mean = work->mean + PC_EXTRA, *root = work->root + PC_EXTRA * PC_COLUMNS;
  if (row->dt > 0) {
    if (!pc_advance(s, row->before, &work->solver, row->t - row->dt, row->dt, state->w, state->root, work->w, work->moved))
      return 0;
    if (s->fading != 1.0) pc_scale(work->moved, s->fading, work->moved, PC_ROOT);
  } else {
    pc_copy(work->w, state->w, PC_POINT);
    pc_copy(PC_EXTRA ? work->moved : root, state->root, PC_ROOT);
  }
  for (int k = 0; k < PC_EXTRA * PC_COLUMNS; k++) work->moved[PC_ROOT + k] = k / PC_COLUMNS == k % PC_COLUMNS;
  if (row->dt > 0 || PC_EXTRA)
    pc_triangularise(work->moved, PC_STATES + PC_EXTRA, PC_STATES, PC_COLUMNS, s->drift, sqrt(row->dt),
                     PC_EXTRA ? work->lower : root);
  if (PC_EXTRA) {
    pc_copy(root, work->lower, PC_ROOT);
    pc_copy(work->root, work->lower + PC_ROOT, PC_EXTRA * PC_COLUMNS);
    pc_zero(work->mean, PC_EXTRA + 1);
  }
  if (!pc_complete(s, row->now, work, row->t)) return 0;
  if (pc_correct(s, work->mean, work->root, PC_EXTRA, PC_COLUMNS, row->readings, result)) {
    pc_copy(work->w, mean, PC_STATES);
    if (!pc_complete(s, row->now, work, row->t)) return 0;
  }
  if (!pc_report(mean, root, PC_COLUMNS, result)) return 0;
  pc_copy(state->w, work->w, PC_POINT);
  pc_copy(state->root, root, PC_ROOT);
#if PC_EXTRA
  pc_record *record = (pc_record *)(result + PC_FLAGS + 1);
  record->t = row->t;
  pc_copy(record->inputs, row->inputs, PC_INPUTS);
  pc_copy(record->w, work->w, PC_POINT);
  pc_copy(record->root, root, PC_ROOT);
  pc_copy(record->shift, work->mean, PC_STATES);
  pc_copy(record->link, work->root, PC_ROOT);
  pc_copy(record->loose, work->moved + PC_ROOT, PC_ROOT);
#endif
  return 1;
}
