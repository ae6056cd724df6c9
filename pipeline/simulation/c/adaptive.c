/* Substeps that follow the plant, for long gaps and for rows that equal substeps cannot cross.
   Each is checked against two of half its length, and is explicit or implicit, whichever passes. */

#define PC_MOST_TRIES 4000000

typedef struct {
  double w[2][PC_VALUES], peak[PC_VALUES], size[PC_VALUES], root[2][PC_ROOT + 8];
} pc_adaptive_work;

typedef struct {
  double trouble[PC_PADDED(PC_POINT)]; /* w and t where the model last gave NaN; first, for callers to read */
  double inside[PC_VALUES], unused[PC_PADDED(PC_OBSERVED)], slopes[PC_PADDED(PC_OBSERVED_SLOPES)];
  double piece_w[PC_VALUES], piece_root[(PC_SWITCHES ? PC_ROOT : 0) + 8];
  pc_explicit_work explicit_work;
  pc_implicit_work implicit_work;
  pc_adaptive_work adaptive_work;
} pc_solver;

/* `count` equal substeps from w and root (or NULL), into new_w and new_root. */
PC_INLINE int pc_substeps(const pc_settings *s, const double *c, pc_solver *solver, int implicit, double t, double dt,
                          int count, double guard, const double *w, const double *root, double *new_w, double *new_root) {
  pc_copy(new_w, w, PC_POINT);
  if (root) pc_copy(new_root, root, PC_ROOT);
  return PC_ALGEBRAICS || implicit
             ? pc_implicit(s, c, &solver->implicit_work, solver->trouble, t, dt, count, guard, new_w, root ? new_root : NULL)
             : pc_explicit(s, c, &solver->explicit_work, solver->trouble, t, dt, count, guard, new_w, root ? new_root : NULL);
}

/* How far the two results lie apart, relative to each state's peak so far plus `least` times its scale.
   A plant at rest shows no error in its states, so with a root each tangent counts too. */
PC_LOCAL double pc_disagreement(const pc_settings *s, pc_adaptive_work *work, double least, const double *root) {
  double worst = 0.0;
  for (int i = 0; i < PC_STATES; i++) {
    const double size = pc_fmax(work->peak[i], fabs(work->w[1][i])) + least * s->scale[i];
    worst = pc_fmax(worst, fabs(work->w[1][i] - work->w[0][i]) / size);
    work->size[i] = work->peak[i] + s->scale[i];
  }
  for (int l = 0; root && l < PC_COLUMNS; l++) {
    double length = 0.0, miss = 0.0;
    for (int i = 0, at = l; i < PC_STATES; i++, at += PC_COLUMNS) {
      length += fabs(root[at]) / work->size[i];
      miss += fabs(work->root[1][at] - work->root[0][at]) / work->size[i];
    }
    if (miss != miss) return HUGE_VAL;
    if (length > 1e-12) worst = pc_fmax(worst, miss / length);
  }
  return worst;
}

/* Moves w and root (or NULL) in place. The substep starts at `first` and at most doubles, so that a swing
   is met before the implicit method could damp it away. */
PC_LOCAL int pc_adapt(const pc_settings *s, const double *c, pc_solver *solver, double t, double dt, double first,
                      double *w, double *root) {
  pc_adaptive_work *work = &solver->adaptive_work;
  int implicit = PC_ALGEBRAICS || s->implicit != 0.0, passes = 0;
  double done = 0.0, h = first;
  for (int i = 0; i < PC_STATES; i++) work->peak[i] = fabs(w[i]);
  for (int tries = 0; tries < PC_MOST_TRIES && h > 1e-12 * first && done + h > done; tries++) {
    const int is_last = h >= dt - done;
    if (is_last) h = dt - done;
    /* A state that chatters, as under dry friction, has no size of its own, and its errors do not add up. */
    const int chatters = tries > 1000 && h < first;
    const double least = chatters ? 1.0 : 1e-9, guard = chatters ? pc_fmax(s->guard, 1e-5) : s->guard;
    double error = HUGE_VAL;
    for (int turn = 0; turn < (PC_ALGEBRAICS ? 1 : 2) && !(error < guard); turn++) {
      int good = 1;
      for (int k = 0; good && k < 2; k++)
        good = pc_substeps(s, c, solver, implicit ^ turn, t + done, h, k + 1, HUGE_VAL, w, root, work->w[k], work->root[k]);
      error = good ? pc_disagreement(s, work, least, h > first ? root : NULL) : HUGE_VAL;
      if (error < guard) implicit ^= turn;
    }
    if (!(error < guard)) {
      h /= 2, passes = 0;
      continue;
    }
    pc_copy(w, work->w[1], PC_POINT);
    if (root) pc_copy(root, work->root[1], PC_ROOT);
    solver->trouble[PC_POINT] = NAN;
    if (is_last) return 1;
    for (int i = 0; i < PC_STATES; i++) work->peak[i] = pc_fmax(work->peak[i], fabs(w[i]));
    done += h;
    if (32 * error < guard || ++passes % 8 == 0) h *= 2;
  }
  return 0;
}
