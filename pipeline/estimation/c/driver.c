/* The loop over rows, the same for every filter. A row that fails leaves the state as it was. */

enum { PC_DONE, PC_BAD_TIME, PC_BAD_VALUE, PC_NOT_FINITE };

#define PC_ROW (1 + PC_INPUTS + PC_SENSORS)

typedef struct {
  pc_filter_work filter; /* starts with a pc_solver, and so with `trouble` */
  double prepared[2][PC_PADDED(PC_PREPARED)], inputs[PC_PADDED(PC_INPUTS)];
} pc_work;

typedef struct {
  const pc_settings *settings;
  pc_state *state;
  pc_work *work;
  const double *rows;
  double *results;
  int64_t count, done;
} pc_call;

PC_EXPORT int64_t pc_work_size(void) { return (int64_t)(sizeof(pc_work) / sizeof(double)) + 1; }

PC_EXPORT int pc_run(pc_call *call) {
  const pc_settings *s = call->settings;
  pc_state *state = call->state;
  pc_work *work = call->work;
  int held = 0;
  pc_prepare(state->inputs, s->parameters, work->prepared[held]);
  for (call->done = 0; call->done < call->count; call->done++) {
    const double *given = call->rows + call->done * PC_ROW, t = given[0];
    const double dt = state->rows > 0 ? t - state->time : 0.0;
    int infinite = 0, changed = 0;
    if (!(fabs(t) < HUGE_VAL) || dt < 0) return PC_BAD_TIME;
    for (int i = 1; i < PC_ROW; i++) infinite |= fabs(given[i]) == HUGE_VAL;
    if (infinite) return PC_BAD_VALUE;
    for (int i = 0; i < PC_INPUTS; i++) {
      work->inputs[i] = given[1 + i] == given[1 + i] ? given[1 + i] : state->inputs[i];
      changed |= work->inputs[i] != state->inputs[i];
    }
    if (changed) pc_prepare(work->inputs, s->parameters, work->prepared[!held]);
    const pc_row row = {t, dt, work->prepared[held], work->prepared[held ^ changed], work->inputs, given + 1 + PC_INPUTS};
    if (!pc_filter(s, state, &work->filter, &row, call->results + call->done * PC_RESULT)) return PC_NOT_FINITE;
    held ^= changed;
    pc_copy(state->inputs, work->inputs, PC_INPUTS);
    state->time = t, state->rows += 1;
  }
  return PC_DONE;
}
