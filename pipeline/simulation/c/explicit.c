/* The classical Runge-Kutta method, with the exact tangents of its steps.
   A point w is [x; z]. A root has one row of PC_COLUMNS for each state, and its columns are tangents. */

#define PC_POINT (PC_STATES + PC_ALGEBRAICS)
#define PC_VALUES PC_PADDED(PC_POINT - 1)
#define PC_ROOT (PC_STATES * PC_COLUMNS)

typedef struct {
  double stage[PC_VALUES], rates[4][PC_VALUES], slopes[PC_PADDED(PC_SLOPES)];
  double root_stage[PC_ROOT + 8], root_rate[PC_POINT * PC_COLUMNS + 8], root_sum[PC_ROOT + 8];
} pc_explicit_work;

/* How far from a time a switch may lie, and still count as on it. Large times are coarse. */
PC_INLINE double pc_margin(double t, double h) { return pc_clip(1e-15 * fabs(t), 1e-10 * h, 0.25 * h); }

/* A stage's time, just off the substep's ends, so that a switch on a row acts only after that row. */
PC_INLINE double pc_stage_time(double t, double h, int step, double node) {
  const double margin = pc_margin(t + step * h, h);
  return t + (step * h + pc_clip(node * h, margin, h - margin));
}

/* Keep the last finite point at which the model was not finite, for the error message. */
PC_LOCAL void pc_note_trouble(double *trouble, const double *w, double t) {
  if (!pc_finite(w, PC_POINT)) return;
  pc_copy(trouble, w, PC_POINT);
  trouble[PC_POINT] = t;
}

/* Beyond RK4's stability limit, as under a root near zero, a state counts as settling within the step. */
PC_INLINE void pc_cap_slopes(double *slopes, double h) {
  int too_fast = 0;
  PC_UNROLL for (int k = 0; k < PC_DIAGONAL; k++) too_fast |= h * slopes[pc_diagonal[k]] < -2.78;
  for (int k = 0; too_fast && k < PC_DIAGONAL; k++) {
    const double speed = -h * slopes[pc_diagonal[k]];
    if (!(speed > 2.78)) continue;
    for (int e = 0; e < PC_SLOPES; e++)
      if (pc_slope_column[e] == pc_slope_column[pc_diagonal[k]]) slopes[e] /= speed;
  }
}

/* k1 - 2 k3 + k4 measures the error at no cost. The last term only carries a NaN in k2 along. */
PC_INLINE int pc_within(double h, double k1, double k2, double k3, double k4, double limit) {
  return h / 6 * fabs(k1 - 2 * k3 + k4 + 0 * k2) < limit;
}

/* Returns 0 if a substep fails the guard, and then leaves x and root part of the way. */
PC_LOCAL int pc_explicit(const pc_settings *s, const double *c, pc_explicit_work *restrict work, double *trouble,
                         double t, double dt, int count, double guard, double *restrict x, double *restrict root) {
  static const double node[5] = {0.0, 0.5, 0.5, 1.0, 0.0}, weight[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  const double h = dt / count;
  double(*k)[PC_VALUES] = work->rates;
  for (int step = 0; step < count; step++) {
    for (int j = 0; j < 4; j++) {
      const double time = pc_stage_time(t, h, step, node[j]);
      const double *stage = j ? work->stage : x;
      if (j)
        for (int i = 0; i < PC_STATES; i++) work->stage[i] = x[i] + node[j] * h * k[j - 1][i];
      if (!root) {
        pc_dynamics(c, time, stage, k[j]);
        continue;
      }
      pc_dynamics_slopes(c, time, stage, k[j], work->slopes);
      pc_cap_slopes(work->slopes, h);
      pc_dynamics_tangents(work->slopes, j ? work->root_stage : root, work->root_rate);
      pc_add(j < 3 ? work->root_sum : root, j ? work->root_sum : root, weight[j] * h, work->root_rate, PC_ROOT);
      if (j < 3) pc_add(work->root_stage, root, node[j + 1] * h, work->root_rate, PC_ROOT);
    }
    int good = 1;
    for (int i = 0; i < PC_STATES; i++)
      good &= pc_within(h, k[0][i], k[1][i], k[2][i], k[3][i], guard * (s->scale[i] + fabs(x[i])));
    for (int j = 0; !good && j < 4; j++) {
      for (int i = 0; i < PC_STATES; i++) work->stage[i] = x[i] + (j ? node[j] * h * k[j - 1][i] : 0.0);
      if (!pc_finite(k[j], PC_STATES)) pc_note_trouble(trouble, work->stage, pc_stage_time(t, h, step, node[j]));
    }
    if (!good) return 0;
    for (int i = 0; i < PC_STATES; i++) x[i] += h / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
  }
  return 1;
}
