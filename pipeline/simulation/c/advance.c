/* Crossing the time between two rows, and observing the model at a point. */

#define PC_EXPLICIT_LEVELS 7
#define PC_IMPLICIT_LEVELS 3
#define PC_FIXED_LEVELS 11 /* fixed implicit substeps have no guard, but Newton's method may need shorter ones */

PC_INLINE int pc_is_gap(const pc_settings *s, double dt) {
  return s->substeps == 0.0 && dt / s->max_step * (1 - 1e-9) > PC_MOST_SUBSTEPS;
}

PC_INLINE int pc_schedule(const pc_settings *s, double dt, int *implicit) {
  const double count = s->substeps != 0.0 ? s->substeps : ceil(dt / s->max_step * (1 - 1e-9));
  *implicit = PC_ALGEBRAICS || pc_is_gap(s, dt) || s->implicit != 0.0;
  return pc_is_gap(s, dt) ? PC_GAP_SUBSTEPS : count < 1 ? 1 : (int)count;
}

/* The first switch in time within a step, or else HUGE_VAL. */
PC_INLINE double pc_next_switch(const pc_settings *s, double t, double dt) {
  for (int k = 0; k < PC_SWITCHES; k++) {
    const double after = s->switches[k] - t, margin = pc_margin(t, dt) / 2;
    if (after > margin && after < dt - margin) return s->switches[k];
  }
  return HUGE_VAL;
}

/* A step with no switch in it. Each retry halves the substep and doubles the guard, so that a kink in the
   model costs a few retries while an instability still fails. */
PC_LOCAL int pc_piece(const pc_settings *s, const double *c, pc_solver *solver, double t, double dt,
                      const double *w, const double *root, double *new_w, double *new_root) {
  int implicit;
  const int count = pc_schedule(s, dt, &implicit), fixed = s->substeps != 0.0, is_gap = pc_is_gap(s, dt);
  const int levels = fixed ? (implicit ? PC_FIXED_LEVELS : 1) : is_gap ? 0 : implicit ? PC_IMPLICIT_LEVELS : PC_EXPLICIT_LEVELS;
  solver->trouble[PC_POINT] = NAN;
  for (int level = 0; level < levels; level++)
    if (pc_substeps(s, c, solver, implicit, t, dt, count << level, s->guard * (1 << level), w, root, new_w, new_root))
      return 1;
  pc_copy(new_w, w, PC_POINT);
  if (root) pc_copy(new_root, root, PC_ROOT);
  const double first = is_gap ? s->max_step : dt / (count << levels);
  if (!fixed && pc_adapt(s, c, solver, t, dt, first, new_w, root ? new_root : NULL)) return 1;
  pc_dynamics(c, t, w, solver->inside); /* the fault may be there from the outset */
  if (!pc_finite(solver->inside, PC_POINT)) pc_note_trouble(solver->trouble, w, t);
  return 0;
}

/* w and root (or NULL) at t + dt, into new_w and new_root. */
PC_INLINE int pc_advance(const pc_settings *s, const double *c, pc_solver *solver, double t, double dt,
                         const double *w, const double *root, double *new_w, double *new_root) {
  for (double next; (next = pc_next_switch(s, t, dt)) < HUGE_VAL; dt -= next - t, t = next) {
    if (!pc_piece(s, c, solver, t, next - t, w, root, new_w, new_root)) return 0;
    pc_copy(solver->piece_w, new_w, PC_POINT), w = solver->piece_w;
    if (root) pc_copy(solver->piece_root, new_root, PC_ROOT), root = solver->piece_root;
  }
  return pc_piece(s, c, solver, t, dt, w, root, new_w, new_root);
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
