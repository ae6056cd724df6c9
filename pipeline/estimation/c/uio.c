/* The unknown-input observer (see uio.py): the Kalman filter, with the unknowns forgotten on each row. */

#undef pc_filter
#undef pc_filter_work

typedef struct {
  pc_inner_work kalman;
  pc_state next;
  double root[PC_ROOT];
} pc_filter_work;

PC_LOCAL int pc_filter(const pc_settings *s, pc_state *state, pc_filter_work *work, const pc_row *row,
                       double *result) {
  work->next = *state;
  if (row->dt > 0) {
    pc_copy(work->root, state->root, PC_ROOT);
    pc_triangularise(work->root, PC_STATES, PC_STATES, PC_COLUMNS, s->jump, 1.0, work->next.root);
  }
  if (!pc_inner_filter(s, &work->next, &work->kalman, row, result)) return 0;
  *state = work->next;
  return 1;
}
