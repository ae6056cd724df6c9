/* The unscented Kalman filter in square-root form (see ukf.py). The sigma points are the lanes: the first
   PC_COLUMNS on the plus side, and the rest on the minus side. Lanes past the states lie at the centre. */

typedef struct {
  pc_lane_solver lanes;
  double w[PC_VALUES], mean[PC_PADDED(PC_NAMES)], root[PC_ROOT];
  double points[PC_BLOCK], wide[PC_NAMES * PC_LANES];
} pc_filter_work;

PC_INLINE void pc_spread_points(const pc_settings *s, const double *w, const double *root, double *restrict points) {
  for (int i = 0; i < PC_STATES; i++)
    for (int l = 0; l < PC_COLUMNS; l += PC_WIDTH) {
      const pc_vector offset = s->reach * PC_AT(root + i * PC_COLUMNS + l);
      PC_AT(points + i * PC_LANES + l) = w[i] + offset;
      PC_AT(points + i * PC_LANES + PC_COLUMNS + l) = w[i] - offset;
    }
}

/* Turn rows of values at the sigma points into rows of a root, in place, and give their means. */
PC_INLINE int pc_fold(const pc_settings *s, double *restrict values, int rows, double factor, double *restrict mean) {
  const double inverse = 1 / s->reach, weight = inverse * inverse;
  for (int i = 0; i < rows; i++, values += PC_LANES) {
    const double reference = values[PC_REFERENCE];
    pc_vector total = pc_all(0.0);
    for (int l = 0; l < PC_COLUMNS; l += PC_WIDTH) {
      const pc_vector plus = PC_AT(values + l), minus = PC_AT(values + PC_COLUMNS + l);
      PC_AT(values + l) = (plus - minus) * (factor * inverse / 2);
      total += PC_AT(values + PC_COLUMNS + l) = ((plus + minus) / 2 - reference) * PC_AT(s->is_pair + l);
    }
    const double shift = pc_total(total) * weight;
    mean[i] = reference + shift;
    pc_add(values + PC_COLUMNS, values + PC_COLUMNS, -s->centring * shift, s->is_pair, PC_COLUMNS);
    pc_scale(values + PC_COLUMNS, factor * inverse, values + PC_COLUMNS, PC_COLUMNS);
  }
  return pc_finite(mean, rows);
}

/* Hold w to its bounds, and give `mean` and `wide` for all names. */
PC_LOCAL int pc_complete(const pc_settings *s, const double *c, pc_filter_work *work, double t) {
  const double *guess = work->w + PC_STATES;
  pc_hold_to_bounds(s, work->w);
  if (PC_ALGEBRAICS && !pc_observe(s, c, &work->lanes.solver, t, work->w, NULL, work->lanes.y, NULL)) return 0;
  pc_copy(work->mean, work->w, PC_STATES);
  for (int i = 0; i < PC_STATES; i++) {
    pc_scale(work->wide + i * PC_LANES, 1.0, work->root + i * PC_COLUMNS, PC_COLUMNS);
    pc_zero(work->wide + i * PC_LANES + PC_COLUMNS, PC_COLUMNS);
  }
  if (!PC_OBSERVED) return 1;
  pc_spread_points(s, work->w, work->root, work->points);
  pc_observe_lanes(s, c, &work->lanes, t, work->points, guess, work->wide + PC_BLOCK);
  if (pc_fold(s, work->wide + PC_BLOCK, PC_OBSERVED, 1.0, work->mean + PC_STATES)) return 1;
  return pc_blame_lane(s, c, &work->lanes, t, 0.0, work->points, guess), 0;
}

PC_LOCAL void pc_narrow(const pc_settings *s, pc_filter_work *work, double root_dt) {
  pc_triangularise(work->wide, PC_STATES, PC_STATES, PC_LANES, s->drift, root_dt, work->root);
}

PC_LOCAL int pc_filter(const pc_settings *s, pc_state *state, pc_filter_work *work, const pc_row *row,
                       double *result) {
  pc_copy(work->w, state->w, PC_POINT);
  if (row->dt > 0) {
    const double *guess = state->w + PC_STATES, t = row->t - row->dt;
    pc_spread_points(s, state->w, state->root, work->points);
    pc_advance_lanes(s, row->before, &work->lanes, t, row->dt, work->points, guess, work->wide);
    if (!pc_fold(s, work->wide, PC_STATES, s->fading, work->w))
      return pc_blame_lane(s, row->before, &work->lanes, t, row->dt, work->points, guess), 0;
    pc_narrow(s, work, sqrt(row->dt));
  } else {
    pc_copy(work->root, state->root, PC_ROOT);
  }
  if (!pc_complete(s, row->now, work, row->t)) return 0;
  if (pc_correct(s, work->mean, work->wide, 0, PC_LANES, row->readings, result)) {
    pc_copy(work->w, work->mean, PC_STATES);
    pc_narrow(s, work, 0.0);
    if (!pc_complete(s, row->now, work, row->t)) return 0;
  }
  if (!pc_report(work->mean, work->wide, PC_LANES, result)) return 0;
  pc_copy(state->w, work->w, PC_POINT);
  pc_copy(state->root, work->root, PC_ROOT);
  return 1;
}
