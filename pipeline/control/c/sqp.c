/* Sequential quadratic programming on the planned inputs alone.

   The Hessian is Gauss-Newton's, plus secant updates for the curvature that it leaves out: that of the
   linear terms, the limits and large errors. Steps must lower an exact penalty function. */

#define PC_MOST_ITERATIONS 100
#define PC_STEP_TOLERANCE 1e-4 /* of each input's size */

enum { PC_SOLVED, PC_NOT_FINITE, PC_STALLED };

/* In the model's units. A plan, `low` and `high` have a row for each move, and `setpoints` and
   `predicted` one for each output. `report` gets the iterations, the predictions made and the cost,
   and the end of `point` the next step's guess for the algebraic variables. */
typedef struct {
  const pc_settings *settings;
  double *work;
  double *time, *point, *held, *setpoints, *low, *high, *plan, *predicted, *report;
} pc_call;

typedef struct {
  pc_horizon h;
  pc_qp qp;
  int n, outputs;
  double *plan, *trial, *step, *gradient, *low, *high, *pushed, *secant, before[PC_MOVED];
  double *y, *trial_y, *linear_y, *target, *pull, *price;
  double *slopes, *old_slopes, *hessian, *curvature;
} pc_sqp;

PC_INLINE double *pc_claim(double *work, int64_t *used, int64_t count) {
  *used += PC_PADDED(count);
  return work ? work + (*used - PC_PADDED(count)) : NULL;
}

/* Share out the work area, and return its length. With no area, only count. */
PC_LOCAL int64_t pc_lay_out(pc_sqp *p, const pc_settings *s, double *work) {
  pc_horizon *h = &p->h;
  pc_qp *qp = &p->qp;
  h->s = s, h->steps = (int)s->horizon, h->moves = (int)s->moves, h->passes = 0;
  p->n = qp->n = h->moves * PC_MOVED, p->outputs = h->steps * PC_OBSERVED;
  h->stride = qp->stride = (p->n + 7) / 8 * 8, qp->lag = PC_MOVED, qp->limits = 2 * p->n + p->outputs;
  const int64_t stride = h->stride;
  int64_t used = 0;
  h->model = (pc_model_work *)pc_claim(work, &used, sizeof(pc_model_work) / sizeof(double));
  h->tangents = pc_claim(work, &used, (int64_t)h->steps * PC_TANGENTS);
  h->carried = pc_claim(work, &used, 2 * PC_STATES * stride);
  double **by_input[] = {&p->plan, &p->trial, &p->step,       &p->gradient,   &p->low,    &p->high,   &p->pushed,
                         &p->secant, &qp->x,  &qp->projected, &qp->direction, &qp->shift, &qp->spare, &qp->multiplier};
  double **by_output[] = {&p->y, &p->trial_y, &p->linear_y, &p->target, &p->pull, &p->price};
  double **square[] = {&p->hessian, &p->curvature, &qp->basis, &qp->triangle};
  double **by_side[] = {&qp->bound, &qp->penalty, &qp->force};
  int **marks[] = {&qp->active, &qp->sign, &qp->is_taken};
  for (int k = 0; k < 14; k++) *by_input[k] = pc_claim(work, &used, stride);
  for (int k = 0; k < 6; k++) *by_output[k] = pc_claim(work, &used, p->outputs);
  for (int k = 0; k < 4; k++) *square[k] = pc_claim(work, &used, p->n * stride);
  for (int k = 0; k < 3; k++) *by_side[k] = pc_claim(work, &used, 2 * qp->limits);
  for (int k = 0; k < 3; k++) *marks[k] = (int *)pc_claim(work, &used, 2 * qp->limits);
  p->slopes = pc_claim(work, &used, p->outputs * stride);
  p->old_slopes = pc_claim(work, &used, p->outputs * stride);
  return used;
}

PC_EXPORT int64_t pc_work_size(const pc_settings *s) {
  pc_sqp p;
  return pc_lay_out(&p, s, NULL);
}

PC_INLINE void pc_swap(double **a, double **b) {
  double *held = *a;
  *a = *b, *b = held;
}

PC_INLINE double pc_move(const pc_sqp *p, const double *plan, int i) {
  return plan[i] - (i < PC_MOVED ? p->before[i] : plan[i - PC_MOVED]);
}

PC_LOCAL void pc_keep_to_limits(const pc_sqp *p, double *plan) {
  for (int i = 0; i < p->n; i++) {
    const double most = p->h.s->max_move[i % PC_MOVED];
    if (i >= PC_MOVED) plan[i] = pc_clip(plan[i], plan[i - PC_MOVED] - most, plan[i - PC_MOVED] + most);
    plan[i] = pc_clip(plan[i], p->low[i], p->high[i]);
  }
}

/* The objective, with each violation at its price. */
PC_LOCAL double pc_merit(const pc_sqp *p, const double *plan, const double *y) {
  const pc_settings *s = p->h.s;
  double sum = 0.0;
  for (int i = 0; i < p->n; i++) sum += s->move_weight[i % PC_MOVED] * pc_move(p, plan, i) * pc_move(p, plan, i);
  for (int j = 0, r = 0; j < PC_OBSERVED; j++)
    for (int k = 0; k < p->h.steps; k++, r++) {
      const double error = y[r] - p->target[r], beyond = pc_fmax(s->floor[j] - y[r], y[r] - s->ceiling[j]);
      sum += s->weight[j] * error * error + s->linear_weight[j] * y[r] + p->price[r] * pc_fmax(beyond, 0.0);
    }
  return sum;
}

/* The objective's slope with respect to each of the outputs y. */
PC_LOCAL void pc_pull(pc_sqp *p, const double *y) {
  for (int j = 0, r = 0; j < PC_OBSERVED; j++)
    for (int k = 0; k < p->h.steps; k++, r++)
      p->pull[r] = 2 * p->h.s->weight[j] * (y[r] - p->target[r]) + p->h.s->linear_weight[j];
}

/* The QP's gradient and limits, if the outputs are y + slopes * step. */
PC_LOCAL void pc_pose(pc_sqp *p, const double *y) {
  const pc_settings *s = p->h.s;
  const int n = p->n;
  double *bound = p->qp.bound;
  pc_pull(p, y);
  pc_zero(p->gradient, p->qp.stride);
  pc_combine(p->gradient, 1.0, p->pull, 1, p->slopes, p->qp.stride, p->outputs, 0, n);
  for (int i = 0; i < n; i++) {
    const double move = pc_move(p, p->plan, i), most = i < PC_MOVED ? HUGE_VAL : s->max_move[i % PC_MOVED];
    p->gradient[i] += 2 * s->move_weight[i % PC_MOVED] * move;
    if (i >= PC_MOVED) p->gradient[i - PC_MOVED] -= 2 * s->move_weight[i % PC_MOVED] * move;
    bound[2 * i] = p->low[i] - p->plan[i], bound[2 * i + 1] = p->high[i] - p->plan[i];
    bound[2 * (n + i)] = -most - move, bound[2 * (n + i) + 1] = most - move;
  }
  for (int j = 0, r = 0; j < PC_OBSERVED; j++)
    for (int k = 0; k < p->h.steps; k++, r++)
      bound[2 * (2 * n + r)] = s->floor[j] - y[r], bound[2 * (2 * n + r) + 1] = s->ceiling[j] - y[r];
  p->qp.rows = p->slopes;
}

/* Inputs whose moves cost nothing get a little damping, which fades with the gradient. */
PC_LOCAL void pc_gauss_newton(pc_sqp *p) {
  const pc_settings *s = p->h.s;
  const int n = p->n, stride = p->qp.stride, steps = p->h.steps;
  const double damping = 1e-13 + 1e-7 * sqrt(pc_dot(p->gradient, p->gradient, stride));
  pc_zero(p->hessian, n * stride);
  for (int i = 0; i < n; i++) {
    double *row = p->hessian + i * stride;
    const double move = 2 * s->move_weight[i % PC_MOVED];
    for (int j = 0, k = i / PC_MOVED; j < PC_OBSERVED; j++) {
      const double *slopes = p->slopes + (j * steps + k) * stride;
      if (s->weight[j] != 0.0) pc_combine(row, 2 * s->weight[j], slopes + i, stride, slopes, stride, steps - k, 0, n);
    }
    row[i] += move + (move == 0.0 ? damping + 1e-12 * row[i] : 0.0);
    if (i >= PC_MOVED) row[i - PC_MOVED] -= move;
    if (i + PC_MOVED < n) row[i] += move, row[i + PC_MOVED] -= move;
  }
}

/* A damped BFGS update of hessian + curvature along the last step, kept in `curvature`. */
PC_LOCAL void pc_learn_curvature(pc_sqp *p) {
  const int n = p->n, stride = p->qp.stride;
  double *wanted = p->secant, *pushed = p->pushed;
  for (int r = 0; r < p->outputs; r++) p->pull[r] += p->qp.force[2 * n + r];
  pc_add(p->old_slopes, p->slopes, -1.0, p->old_slopes, p->outputs * stride);
  pc_zero(wanted, stride), pc_zero(pushed, stride);
  pc_combine(wanted, 1.0, p->pull, 1, p->old_slopes, stride, p->outputs, 0, n);
  pc_combine(pushed, 1.0, p->step, 1, p->curvature, stride, n, 0, n);
  pc_combine(wanted, 1.0, p->step, 1, p->hessian, stride, n, 0, n);
  pc_combine(pushed, 1.0, p->step, 1, p->hessian, stride, n, 0, n);
  const double assumed = pc_dot(pushed, p->step, stride);
  double seen = pc_dot(wanted, p->step, stride);
  if (!(assumed > 0.0)) return;
  if (seen < 0.2 * assumed) {
    const double share = 0.8 * assumed / (assumed - seen);
    pc_scale(wanted, share, wanted, stride);
    pc_add(wanted, wanted, 1 - share, pushed, stride);
    seen = 0.2 * assumed;
  }
  for (int i = 0; i < n; i++) {
    double *row = p->curvature + i * stride;
    pc_add(row, row, wanted[i] / seen, wanted, stride);
    pc_add(row, row, -pushed[i] / assumed, pushed, stride);
  }
}

PC_LOCAL int pc_factor_hessian(pc_sqp *p) {
  const int size = p->n * p->qp.stride;
  pc_add(p->hessian, p->hessian, 1.0, p->curvature, size);
  if (pc_qp_factor(&p->qp, p->hessian)) return 1;
  pc_zero(p->curvature, size);
  pc_gauss_newton(p);
  return pc_qp_factor(&p->qp, p->hessian);
}

/* A violation's price need only pass the multipliers. The full penalty would bar any step along a curved limit. */
PC_LOCAL void pc_set_prices(pc_sqp *p) {
  const double *force = p->qp.force + 2 * p->n, *penalty = p->qp.penalty + 2 * p->n;
  double level = 0.0;
  for (int r = 0; r < p->outputs; r++)
    if (fabs(force[r]) < penalty[r]) level = pc_fmax(level, fabs(force[r]));
  for (int r = 0; r < p->outputs; r++) {
    const double needed = 2 * pc_fmax(level, fabs(force[r]));
    p->price[r] = pc_fmin(penalty[r], pc_fmax(needed, (p->price[r] + needed) / 2));
  }
}

/* Put plan + length * step in `trial`. Returns the largest change. */
PC_LOCAL double pc_propose(pc_sqp *p, double length, const double *step) {
  double largest = 0.0;
  pc_add(p->trial, p->plan, length, step, p->qp.stride);
  pc_keep_to_limits(p, p->trial);
  for (int i = 0; i < p->n; i++) largest = pc_fmax(largest, fabs(p->trial[i] - p->plan[i]) / pc_fmax(1.0, fabs(p->plan[i])));
  return largest;
}

PC_LOCAL double pc_trial_merit(pc_sqp *p) {
  return pc_predict(&p->h, p->trial, p->trial_y) == p->h.reach ? pc_merit(p, p->trial, p->trial_y) : HUGE_VAL;
}

/* Find a trial that gains enough: the full step, then that corrected for the outputs' curvature, then less. */
PC_LOCAL int pc_search(pc_sqp *p, double merit, double gain) {
  double length = 1.0, reached = pc_trial_merit(p);
  if (reached <= merit - 1e-4 * gain) return 1;
  if (reached < HUGE_VAL) {
    for (int r = 0; r < p->outputs; r++) p->trial_y[r] += p->y[r] - p->linear_y[r];
    pc_pose(p, p->trial_y);
    if (pc_qp_solve(&p->qp, p->gradient) && pc_propose(p, 1.0, p->qp.x) > 0 && pc_trial_merit(p) <= merit - 0.1 * gain)
      return 1;
  }
  for (int attempt = 0; attempt < 16; attempt++) {
    length *= pc_clip(length * gain / (2 * (reached - merit + length * gain)), 0.1, 0.5);
    if (pc_propose(p, length, p->step) < 1e-10) return 0;
    if ((reached = pc_trial_merit(p)) <= merit - 1e-4 * length * gain) return 1;
  }
  return 0;
}

PC_LOCAL int pc_iterate(pc_sqp *p, double *iterations) {
  const int stride = p->qp.stride;
  pc_zero(p->curvature, p->n * stride), pc_zero(p->price, p->outputs);
  for (int iteration = 0; iteration < PC_MOST_ITERATIONS; iteration++) {
    ++*iterations;
    pc_swap(&p->slopes, &p->old_slopes);
    pc_condense(&p->h, p->slopes);
    pc_pose(p, p->y);
    pc_gauss_newton(p);
    if (iteration) pc_learn_curvature(p);
    if (!pc_factor_hessian(p) || !pc_qp_solve(&p->qp, p->gradient)) return PC_STALLED;
    pc_set_prices(p);
    const double change = pc_propose(p, 1.0, p->qp.x);
    pc_add(p->step, p->trial, -1.0, p->plan, stride);
    for (int r = 0; r < p->outputs; r++) p->linear_y[r] = p->y[r] + pc_dot(p->slopes + r * stride, p->step, stride);
    pc_zero(p->pushed, stride);
    pc_combine(p->pushed, 0.5, p->step, 1, p->curvature, stride, p->n, 0, p->n);
    const double merit = pc_merit(p, p->plan, p->y);
    const double gain = merit - pc_merit(p, p->trial, p->linear_y) - pc_dot(p->pushed, p->step, stride);
    const double size = 1 + fabs(merit);
    const int is_done = (change < PC_STEP_TOLERANCE && fabs(gain) < 1e-8 * size) || fabs(gain) < 1e-14 * size;
    if (is_done) pc_copy(p->trial_y, p->linear_y, p->outputs);
    else if (!(gain > 0) || !pc_search(p, merit, gain)) return fabs(gain) < 1e-9 * size ? PC_SOLVED : PC_STALLED;
    pc_add(p->step, p->trial, -1.0, p->plan, stride);
    pc_swap(&p->plan, &p->trial), pc_swap(&p->y, &p->trial_y);
    if (is_done) return PC_SOLVED;
  }
  return PC_STALLED;
}

/* Where the first plan leads the model into NaN, as by running a tank dry, the steps before that are
   optimised alone, and the limits steer the plan away. */
PC_LOCAL int pc_optimise(pc_sqp *p, double *iterations) {
  pc_horizon *h = &p->h;
  int outcome = PC_NOT_FINITE;
  for (h->is_thorough = 0; h->is_thorough < 2 && outcome != PC_SOLVED; h->is_thorough++)
    for (int mended = 0;; mended = h->reach) {
      h->reach = h->steps;
      const int reached = pc_predict(h, p->plan, p->y);
      if (reached == h->steps) outcome = pc_iterate(p, iterations);
      if (reached == h->steps || reached <= mended) break;
      h->reach = reached;
      pc_predict(h, p->plan, p->y);
      pc_iterate(p, iterations);
    }
  return outcome;
}

/* Improve call->plan. It, the predictions and the cost are good only after PC_SOLVED. */
PC_EXPORT int pc_solve_plan(const pc_call *call) {
  const pc_settings *s = call->settings;
  const double *size = s->scale + PC_PLANT;
  pc_sqp p;
  const int64_t used = pc_lay_out(&p, s, call->work);
  memset(p.plan, 0, (size_t)(call->work + used - p.plan) * sizeof(double));
  p.h.time = *call->time, p.h.point = call->point;
  pc_begin_horizon(&p.h, call->held);
  for (int i = 0; i < PC_MOVED; i++) p.before[i] = call->point[PC_PLANT + i] / size[i];
  for (int i = 0; i < p.n; i++) {
    const double unit = size[i % PC_MOVED];
    p.plan[i] = call->plan[i] / unit, p.low[i] = call->low[i] / unit, p.high[i] = call->high[i] / unit;
    p.qp.penalty[i] = p.qp.penalty[p.n + i] = HUGE_VAL;
  }
  for (int r = 0; r < p.outputs; r++) {
    p.target[r] = call->setpoints[r] / s->output_size[r / p.h.steps];
    p.qp.penalty[2 * p.n + r] = s->penalty[r / p.h.steps];
  }
  pc_zero(call->report, 3);
  pc_keep_to_limits(&p, p.plan);
  const int outcome = pc_optimise(&p, call->report);
  for (int i = 0; i < p.n; i++) call->plan[i] = p.plan[i] * size[i % PC_MOVED];
  for (int r = 0; r < p.outputs; r++) call->predicted[r] = p.y[r] * s->output_size[r / p.h.steps];
  if (outcome == PC_SOLVED) pc_copy(call->point + PC_STATES, p.h.model->first + PC_STATES, PC_ALGEBRAICS);
  pc_zero(p.price, p.outputs);
  call->report[1] = p.h.passes, call->report[2] = pc_merit(&p, p.plan, p.y);
  return outcome;
}
