/* The moving horizon estimator (see mhe.py). The state is its window. A row works on a copy of that. */

#undef pc_filter
#undef pc_filter_work

/* What to do when Gauss-Newton fails, or what came of asking the caller (see mhe_fallback.py). */
enum { PC_ALONE, PC_MAY_ASK, PC_MUST_ASK, PC_ANSWERED, PC_NO_ANSWER };
enum { PC_FALLBACK = 8 };

typedef struct {
  pc_solver solver;
  pc_state window;
  double ahead[PC_VALUES], ahead_root[PC_ROOT], moved_root[PC_ROOT], spill[PC_COLUMNS];
  double mean[PC_PADDED(PC_NAMES)], root[PC_NAMES * PC_COLUMNS], readings[PC_PADDED(PC_SENSORS)];
#if PC_LANES
  pc_inner_work unscented;
  double unused[PC_PADDED(PC_RESULT)];
#endif
  pc_search search;
  int is_asking;
} pc_filter_work;

/* After a row has failed: whether the caller is asked to solve the window, and if so a copy of it. */
PC_EXPORT int pc_question(pc_filter_work *work, pc_state *window) {
  const int is_asking = work->is_asking;
  if (is_asking) *window = work->window;
  work->is_asking = 0;
  return is_asking;
}

/* `mean` and `root` for all names, from a point and the states' root. */
PC_LOCAL int pc_name_all(const pc_settings *s, pc_filter_work *work, const pc_row *row, double *w, const double *root) {
  pc_hold_to_bounds(s, w);
  pc_copy(work->mean, w, PC_STATES), pc_copy(work->root, root, PC_ROOT);
  return pc_observe(s, row->now, &work->solver, row->t, w, root, work->mean + PC_STATES, work->root + PC_ROOT);
}

/* Carry the last estimate to this row, and note what a bound that acts as a stop takes off it. */
PC_LOCAL int pc_look_ahead(const pc_settings *s, const pc_state *state, pc_filter_work *work, const pc_row *row) {
  pc_copy(work->ahead, state->w, PC_POINT), pc_copy(work->ahead_root, state->root, PC_ROOT);
  pc_zero(work->spill, PC_COLUMNS);
  if (!(row->dt > 0)) return 1;
  if (!pc_advance(s, row->before, &work->solver, row->t - row->dt, row->dt, state->w, state->root, work->ahead, work->moved_root))
    return 0;
  pc_triangularise(work->moved_root, PC_STATES, PC_STATES, PC_COLUMNS, s->drift, sqrt(row->dt), work->ahead_root);
  for (int i = 0; i < PC_STATES; i++) {
    const double *root = work->ahead_root + i * PC_COLUMNS, spill = pc_clip(work->ahead[i], s->low[i], s->high[i]) - work->ahead[i];
    if (spill * spill > 9 * pc_dot(root, root, PC_COLUMNS) || fabs(spill) < s->slack[i]) work->spill[i] = spill;
  }
  return 1;
}

/* The Kalman update of that, as the window's estimate. It gives the row's predictions and statistics. */
PC_LOCAL int pc_kalman_update(const pc_settings *s, pc_filter_work *work, const pc_row *row, const double *readings, double *result) {
  if (!pc_name_all(s, work, row, work->ahead, work->ahead_root)) return 0;
  pc_correct(s, work->mean, work->root, 0, PC_COLUMNS, readings, result);
  pc_copy(work->window.w, work->ahead, PC_POINT), pc_copy(work->window.w, work->mean, PC_STATES);
  pc_copy(work->window.root, work->root, PC_ROOT);
  return 1;
}

/* The readings within `sds` of their predictions, and NaN for the others. */
PC_LOCAL void pc_keep_within(const double *readings, const double *result, double sds, double *kept) {
  for (int j = 0; j < PC_SENSORS; j++)
    kept[j] = fabs(readings[j] - result[PC_PREDICTED + j]) <= sds * result[PC_SPREAD + j] ? readings[j] : NAN;
}

PC_LOCAL void pc_append(const pc_settings *s, pc_filter_work *work, const pc_row *row, const double *result) {
  pc_state *window = &work->window;
  const int k = (int)window->count++;
  window->times[k] = row->t;
  pc_copy(window->held + k * PC_INPUTS, window->inputs, PC_INPUTS);
  pc_copy(window->given + k * PC_INPUTS, row->inputs, PC_INPUTS);
  pc_copy(window->path + k * PC_POINT, work->ahead, PC_POINT);
  pc_copy(window->spill + k * PC_STATES, work->spill, PC_STATES);
  pc_keep_within(row->readings, result, s->gate, window->readings + k * PC_SENSORS);
}

PC_LOCAL void pc_drop(double *rows, int count, int dropped, int width) {
  memmove(rows, rows + dropped * width, (size_t)((count - dropped) * width) * sizeof *rows);
}

/* Start the window `dropped` rows later, from an arrival cost that holds the readings up to there. */
PC_LOCAL void pc_restart(pc_state *window, int dropped, const double *w, const double *root) {
  const int count = (int)window->count;
  pc_copy(window->arrival, w, PC_POINT), pc_copy(window->arrival_root, root, PC_ROOT);
  pc_drop(window->times, count, dropped, 1);
  pc_drop(window->held, count, dropped, PC_INPUTS), pc_drop(window->given, count, dropped, PC_INPUTS);
  pc_drop(window->path, count, dropped, PC_POINT), pc_drop(window->spill, count, dropped, PC_STATES);
  pc_drop(window->readings, count, dropped, PC_SENSORS);
  for (int j = 0; j < PC_SENSORS; j++) window->readings[j] = NAN;
  window->count = count - dropped;
}

/* Take the oldest step into the arrival cost. This uses up the window's `w` and `root`, and two nodes. */
PC_LOCAL int pc_slide(const pc_settings *s, pc_filter_work *work) {
  pc_state *window = &work->window;
  pc_node *nodes = work->search.chain.nodes;
#if PC_LANES
  pc_settings ungated = *s;
  ungated.gate = HUGE_VAL;
  pc_copy(window->w, window->arrival, PC_POINT), pc_copy(window->root, window->arrival_root, PC_ROOT);
  int first = 1; /* or 0 in the very first window, whose node 0 has readings of its own */
  for (int j = 0; j < PC_SENSORS; j++) first &= window->readings[j] != window->readings[j];
  for (int k = first; k < 2; k++) {
    const double t = window->times[k];
    const pc_row row = {t, t - window->times[0], nodes[k].before, nodes[k].now, window->given + k * PC_INPUTS,
                        window->readings + k * PC_SENSORS};
    if (!pc_inner_filter(&ungated, window, &work->unscented, &row, work->unused)) return 0;
  }
#else
  pc_scale(nodes[0].root, s->fading, nodes[0].root, PC_ROOT);
  pc_predict_node(window, nodes + 1, 1, s->drift);
  pc_correct_node(s, &work->search.chain, nodes + 1, window->readings + PC_SENSORS);
  pc_copy(window->w, nodes[1].w, PC_POINT), pc_copy(window->root, nodes[1].root, PC_ROOT);
  for (int i = 0; i < PC_STATES; i++) window->w[i] += nodes[1].shift[i];
#endif
  pc_restart(window, 1, window->w, window->root);
  return 1;
}

/* Report the end of the solved path, keep it, and make room for the next row. */
PC_LOCAL int pc_accept(const pc_settings *s, pc_filter_work *work, const pc_row *row, double *result) {
  pc_state *window = &work->window;
  const pc_chain *chain = &work->search.chain;
  const int count = (int)window->count;
  for (int k = 0; k < count; k++) {
    double *w = window->path + k * PC_POINT;
    pc_copy(w, chain->nodes[k].w, PC_POINT);
    for (int i = 0; i < PC_STATES; i++) w[i] += chain->step[k * PC_COLUMNS + i];
    pc_hold_to_bounds(s, w);
  }
  if (!pc_name_all(s, work, row, window->path + (count - 1) * PC_POINT, chain->nodes[count - 1].root)) return 0;
  if (!pc_report(work->mean, work->root, PC_COLUMNS, result) || (count > s->horizon && !pc_slide(s, work))) return 0;
  pc_copy(window->w, window->path + ((int)window->count - 1) * PC_POINT, PC_POINT);
  pc_copy(window->root, work->root, PC_ROOT);
  window->fell_back = 0;
  return 1;
}

/* The Kalman estimate stands in, and a new window starts from it. An outlier is the likely cause, and is
   left out unless the last row failed too. */
PC_LOCAL int pc_stand_in(const pc_settings *s, pc_filter_work *work, const pc_row *row, double *result) {
  pc_state *window = &work->window;
  const int flags = (int)result[PC_FLAGS], is_wary = window->fell_back == 0;
  pc_keep_within(row->readings, result, is_wary ? s->outlier : s->gate, work->readings);
  if (!pc_kalman_update(s, work, row, work->readings, result) || !pc_name_all(s, work, row, window->w, window->root)) return 0;
  result[PC_FLAGS] = flags | PC_FALLBACK | (is_wary && flags & PC_OUTLIER ? PC_REJECTED : 0);
  pc_restart(window, (int)window->count - 1, window->w, window->root);
  pc_copy(window->path, window->w, PC_POINT);
  window->fell_back = 1;
  return pc_report(work->mean, work->root, PC_COLUMNS, result);
}

PC_LOCAL int pc_filter(const pc_settings *s, pc_state *state, pc_filter_work *work, const pc_row *row, double *result) {
  pc_state *window = &work->window;
  pc_chain *chain = &work->search.chain;
  *window = *state;
  if (!pc_look_ahead(s, state, work, row) || !pc_kalman_update(s, work, row, row->readings, result)) return 0;
  pc_append(s, work, row, result);
  const int count = (int)window->count, turn = (int)s->turn;
  if (turn == PC_ANSWERED) pc_copy(window->path, s->answer, count * PC_POINT), window->iterations = s->answer_iterations;
  pc_lay_out(s, window, work->ahead_root, chain);
  int is_solved = turn <= PC_MAY_ASK && pc_solve_window(s, window, &work->solver, &work->search);
  if (turn == PC_ANSWERED && (is_solved = pc_linearise(s, window, &work->solver, chain))) {
    pc_factor_chain(s, window, chain);
    pc_zero(chain->step, PC_NORMALS);
    window->ipopt_rows += 1;
  }
  if (!is_solved && (turn == PC_MAY_ASK || turn == PC_MUST_ASK)) {
    pc_lay_out(s, window, work->ahead_root, chain);
    work->is_asking = pc_linearise(s, window, &work->solver, chain);
    for (int k = 1; work->is_asking && k < count; k++) pc_copy(window->moved + k * PC_STATES, chain->nodes[k].moved, PC_STATES);
    if (work->is_asking) return 0;
  }
  if (!(is_solved && pc_accept(s, work, row, result)) && !pc_stand_in(s, work, row, result)) return 0;
  *state = *window;
  return 1;
}
