/* Crossing the time between two rows, and observing the model at a point. */

#define PC_EXPLICIT_LEVELS 7
#define PC_IMPLICIT_LEVELS 11

typedef struct {
  double trouble[PC_PADDED(PC_POINT)]; /* w and t where the model last gave NaN; first, for callers to read */
  double inside[PC_VALUES], unused[PC_PADDED(PC_OBSERVED)], slopes[PC_PADDED(PC_OBSERVED_SLOPES)];
  pc_explicit_work explicit_work;
  pc_implicit_work implicit_work;
} pc_solver;

PC_INLINE int pc_schedule(const pc_settings *s, double dt, int *implicit) {
  const double count = s->substeps != 0.0 ? s->substeps : ceil(dt / s->max_step * (1 - 1e-9));
  const int is_gap = s->substeps == 0.0 && count > PC_MOST_SUBSTEPS;
  *implicit = PC_ALGEBRAICS || is_gap || s->implicit != 0.0;
  return is_gap ? PC_GAP_SUBSTEPS : count < 1 ? 1 : (int)count;
}

/* w and root (or NULL) at t + dt, into new_w and new_root. Each retry halves the substep and doubles the
   guard, so that a kink in the model costs a few retries while an instability still fails. */
PC_LOCAL int pc_advance(const pc_settings *s, const double *c, pc_solver *solver, double t, double dt,
                        const double *w, const double *root, double *new_w, double *new_root) {
  int implicit;
  const int count = pc_schedule(s, dt, &implicit), fixed = s->substeps != 0.0;
  const int explicit_levels = implicit ? 0 : fixed ? 1 : PC_EXPLICIT_LEVELS;
  const int levels = explicit_levels + (implicit || !fixed ? PC_IMPLICIT_LEVELS : 0);
  solver->trouble[PC_POINT] = NAN;
  for (int attempt = 0; attempt < levels; attempt++) {
    const int level = attempt < explicit_levels ? attempt : attempt - explicit_levels;
    const double guard = s->guard * (1 << level);
    pc_copy(new_w, w, PC_POINT);
    if (root) pc_copy(new_root, root, PC_ROOT);
    if (!PC_ALGEBRAICS && attempt < explicit_levels
            ? pc_explicit(s, c, &solver->explicit_work, solver->trouble, t, dt, count << level, guard, new_w, new_root)
            : pc_implicit(s, c, &solver->implicit_work, solver->trouble, t, dt, (implicit ? count : 16) << level,
                          guard, new_w, new_root))
      return 1;
  }
  return 0;
}

/* Solve z in w, and give the observed variables y and, if root is not NULL, their tangents. */
PC_LOCAL int pc_observe(const pc_settings *s, const double *c, pc_solver *solver, double t, double *w,
                        const double *root, double *y, double *y_root) {
  const double *tangents = root;
  if (PC_ALGEBRAICS) {
    solver->trouble[PC_POINT] = NAN;
    pc_copy(solver->inside, w, PC_STATES);
    if (!pc_newton(s, c, &solver->implicit_work, solver->trouble, t, 0.0, solver->inside, w)) return 0;
    if (root) pc_solve_tangents(&solver->implicit_work, root), tangents = solver->implicit_work.root_stage;
  }
  pc_observed_slopes(c, t, w, y, solver->slopes);
  if (!pc_finite(y, PC_OBSERVED)) return pc_note_trouble(solver->trouble, w, t), 0;
  if (!root) return 1;
  /* On a bound, a root's slope is endless. A quarter sd inside, it is that of the chord over one sd. */
  int on_bound = 0;
  for (int i = 0; i < PC_STATES; i++)
    on_bound |= (w[i] - s->low[i] <= 1e-9 * s->scale[i]) | (s->high[i] - w[i] <= 1e-9 * s->scale[i]);
  if (on_bound) {
    pc_copy(solver->inside, w, PC_POINT);
    for (int i = 0; i < PC_STATES; i++) {
      const double *row = root + i * PC_COLUMNS, near = 1e-9 * s->scale[i];
      const int inward = (w[i] - s->low[i] <= near) - (s->high[i] - w[i] <= near);
      solver->inside[i] = pc_clip(w[i] + inward * sqrt(pc_dot(row, row, PC_COLUMNS)) / 4, s->low[i], s->high[i]);
    }
    pc_observed_slopes(c, t, solver->inside, solver->unused, solver->slopes);
  }
  pc_observed_tangents(solver->slopes, tangents, y_root);
  return 1;
}

PC_INLINE void pc_hold_to_bounds(const pc_settings *s, double *x) {
  for (int i = 0; i < PC_STATES; i++) x[i] = pc_clip(x[i], s->low[i], s->high[i]);
}
