/* An L-stable, stiffly accurate SDIRK method of order 4, for stiff and algebraic equations. */

typedef struct {
  double matrix[PC_POINT + 1][PC_VALUES], slopes[PC_PADDED(PC_SLOPES)];
  double values[PC_VALUES], residual[PC_VALUES], move[PC_VALUES], trial[PC_VALUES], last[PC_VALUES];
  double before[PC_VALUES], base[PC_VALUES], error[PC_VALUES], steps[5][PC_VALUES];
  double root_base[PC_ROOT + 8], root_stage[PC_POINT * PC_COLUMNS + 8], root_steps[5][PC_ROOT + 8];
  int pivot[2 * PC_VALUES];
} pc_implicit_work;

/* The slopes lie within PC_BELOW and PC_ABOVE of the diagonal, and row exchanges widen that to PC_REACH. */
#define PC_REACH (PC_BELOW + PC_ABOVE)

PC_INLINE int pc_band_end(int k, int width) { return k + width < PC_POINT - 1 ? k + width + 1 : PC_POINT; }

PC_INLINE void pc_clear_band(pc_implicit_work *work) {
  if (PC_POINT < 64) memset(work->matrix, 0, sizeof work->matrix);
  for (int i = 0; PC_POINT >= 64 && i < PC_POINT; i++) {
    const int first = i > PC_BELOW ? i - PC_BELOW : 0;
    pc_zero(work->matrix[i] + first, pc_band_end(i, PC_REACH) - first);
  }
}

/* Banded LU with row exchanges. Skipping zeros makes it quick on the sparse matrices of large plants. */
PC_LOCAL int pc_factor(pc_implicit_work *work) {
  double(*m)[PC_VALUES] = work->matrix;
  for (int k = 0; k < PC_POINT; k++) {
    const int bottom = pc_band_end(k, PC_BELOW), right = pc_band_end(k, PC_REACH);
    int best = k;
    for (int i = k + 1; i < bottom; i++)
      if (fabs(m[i][k]) > fabs(m[best][k])) best = i;
    if (m[best][k] == 0.0) return 0;
    work->pivot[k] = best;
    for (int j = k; best != k && j < right; j++) {
      const double held = m[k][j];
      m[k][j] = m[best][j], m[best][j] = held;
    }
    for (int i = k + 1; i < bottom; i++) {
      if (m[i][k] == 0.0) continue;
      const double factor = m[i][k] /= m[k][k];
      for (int j = k + 1; j < right; j++) m[i][j] -= factor * m[k][j];
    }
  }
  return 1;
}

/* Row i of b -= factor times row j. */
PC_INLINE void pc_eliminate(double *b, int n, int i, double factor, int j) {
  if (n == 1) b[i] -= factor * b[j];
  else if (factor != 0.0) pc_add(b + i * n, b + i * n, -factor, b + j * n, n);
}

/* Solve in place for a right side with rows of n values. */
PC_INLINE void pc_solve(const pc_implicit_work *work, double *b, int n) {
  for (int k = 0; k < PC_POINT; k++) {
    for (int l = 0; work->pivot[k] != k && l < n; l++) {
      const double held = b[k * n + l];
      b[k * n + l] = b[work->pivot[k] * n + l], b[work->pivot[k] * n + l] = held;
    }
    for (int i = k + 1; i < pc_band_end(k, PC_BELOW); i++) pc_eliminate(b, n, i, work->matrix[i][k], k);
  }
  for (int i = PC_POINT - 1; i >= 0; i--) {
    for (int j = i + 1; j < pc_band_end(i, PC_REACH); j++) pc_eliminate(b, n, i, work->matrix[i][j], j);
    if (n == 1) b[i] /= work->matrix[i][i];
    else pc_scale(b + i * n, 1.0 / work->matrix[i][i], b + i * n, n);
  }
}

PC_LOCAL void pc_solve_vector(const pc_implicit_work *work, double *b) { pc_solve(work, b, 1); }

/* The tangents of all of w, from those of the base, into root_stage. */
PC_LOCAL void pc_solve_tangents(pc_implicit_work *work, const double *base) {
  pc_copy(work->root_stage, base, PC_ROOT);
  pc_zero(work->root_stage + PC_ROOT, PC_ALGEBRAICS * PC_COLUMNS + 1);
  pc_solve(work, work->root_stage, PC_COLUMNS);
}

PC_LOCAL double pc_size(const pc_settings *s, const double *vector, const double *w, int n) {
  double size = 0.0;
  for (int i = 0; i < n; i++) {
    const double part = fabs(vector[i]) / (s->scale[i] + fabs(w[i]));
    size = part > size || part != part ? part : size;
  }
  return size;
}

/* Solve x = base + h f(w) and g(w) = 0 by damped Newton steps from w. The last matrix stays factored. */
PC_LOCAL int pc_newton(const pc_settings *s, const double *c, pc_implicit_work *work, double *trouble,
                       double t, double h, const double *base, double *w) {
  double size = HUGE_VAL, damping = 0.0;
  for (int iteration = 0; iteration < 100; iteration++) {
    pc_dynamics_slopes(c, t, w, work->values, work->slopes);
    if (!pc_finite(work->values, PC_POINT)) pc_note_trouble(trouble, w, t);
    for (int i = 0; i < PC_POINT; i++)
      work->residual[i] = i < PC_STATES ? w[i] - base[i] - (h != 0.0 ? h * work->values[i] : 0.0) : work->values[i];
    int overshot = 0;
    if (damping > 1e-3 && size > 1e-6) {
      pc_copy(work->trial, work->residual, PC_POINT);
      pc_solve_vector(work, work->trial);
      overshot = !(pc_size(s, work->trial, work->last, PC_POINT) <= size * 1.000001);
    }
    if (overshot) {
      damping /= 2;
    } else {
      if (!pc_finite(work->residual, PC_POINT)) return 0;
      pc_clear_band(work);
      for (int i = 0; i < PC_STATES; i++) work->matrix[i][i] = 1.0;
      for (int e = 0; e < PC_SLOPES; e++) {
        double *entry = &work->matrix[pc_slope_row[e]][pc_slope_column[e]];
        if (pc_slope_row[e] >= PC_STATES) *entry = work->slopes[e];
        else if (h != 0.0) *entry -= h * work->slopes[e];
      }
      if (!pc_factor(work)) { /* singular at this guess: try nearby */
        for (int i = PC_STATES; i < PC_POINT; i++) w[i] += 1e-3 * s->scale[i] * (1 + i / (PC_POINT + 0.0));
        damping = 0.0;
        continue;
      }
      pc_copy(work->move, work->residual, PC_POINT);
      pc_solve_vector(work, work->move);
      pc_copy(work->last, w, PC_POINT);
      size = pc_size(s, work->move, w, PC_POINT), damping = 1.0;
      /* Under a root at zero the move is tiny although the residual is not. */
      if (size < 1e-10 && pc_size(s, work->residual, w, PC_STATES) < 1e-5) {
        for (int i = 0; i < PC_POINT; i++) w[i] -= work->move[i];
        return 1;
      }
    }
    for (int i = 0; i < PC_POINT; i++) w[i] = work->last[i] - damping * work->move[i];
    for (int i = 0; i < PC_STATES; i++) /* stop on a bound before crossing it */
      w[i] = pc_clip(w[i], work->last[i] > s->low[i] ? s->low[i] : -HUGE_VAL,
                     work->last[i] < s->high[i] ? s->high[i] : HUGE_VAL);
  }
  return 0;
}

/* The error estimate is carried to the end of the row, so that what the plant itself damps is forgiven. */
PC_LOCAL int pc_implicit(const pc_settings *s, const double *c, pc_implicit_work *work, double *trouble,
                         double t, double dt, int count, double guard, double *w, double *root) {
  static const double a[5][4] = {{0},
                                 {1.0 / 2},
                                 {17.0 / 50, -1.0 / 25},
                                 {371.0 / 1360, -137.0 / 2720, 15.0 / 544},
                                 {25.0 / 24, -49.0 / 48, 125.0 / 16, -85.0 / 12}};
  static const double node[5] = {1.0 / 4, 3.0 / 4, 11.0 / 20, 1.0 / 2, 1.0};
  static const double error_weight[5] = {-3.0 / 16, -27.0 / 32, 25.0 / 32, 0.0, 1.0 / 4};
  const double h = dt / count;
  pc_zero(work->error, PC_VALUES);
  for (int step = 0; step < count; step++) {
    pc_copy(work->before, w, PC_STATES);
    for (int j = 0; j < 5; j++) {
      for (int i = 0; i < PC_STATES; i++) {
        work->base[i] = work->before[i];
        for (int k = 0; k < j; k++) work->base[i] += a[j][k] * work->steps[k][i];
      }
      if (!pc_newton(s, c, work, trouble, pc_stage_time(t, h, step, node[j]), h / 4, work->base, w)) return 0;
      for (int i = 0; i < PC_STATES; i++) work->steps[j][i] = 4 * (w[i] - work->base[i]);
      if (!root) continue;
      pc_copy(work->root_base, root, PC_ROOT);
      for (int k = 0; k < j; k++) pc_add(work->root_base, work->root_base, a[j][k], work->root_steps[k], PC_ROOT);
      pc_solve_tangents(work, work->root_base);
      pc_add(work->root_steps[j], work->root_stage, -1.0, work->root_base, PC_ROOT);
      pc_scale(work->root_steps[j], 4.0, work->root_steps[j], PC_ROOT);
    }
    if (root) pc_copy(root, work->root_stage, PC_ROOT);
    for (int pass = 0; pass < 2; pass++) {
      for (int j = 0; pass && j < 5; j++)
        for (int i = 0; i < PC_STATES; i++) work->error[i] += error_weight[j] * work->steps[j][i];
      pc_solve_vector(work, work->error);
      for (int i = PC_STATES; i < PC_POINT; i++) work->error[i] = 0.0;
    }
  }
  return pc_size(s, work->error, w, PC_STATES) < count * guard;
}
