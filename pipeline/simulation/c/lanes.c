/* The model on PC_LANES points at once, one row for each state. A lane that fails becomes NaN.
   Each lane ends where pc_advance would have put it, whatever its neighbours need. */

#define PC_BLOCK (PC_STATES * PC_LANES)

typedef struct {
  pc_solver solver;
  double stage[PC_POINT * PC_LANES + 8], rates[4][PC_POINT * PC_LANES + 8], retry[PC_BLOCK + 8];
  double good[PC_LANES], done[PC_LANES], w[PC_VALUES], new_w[PC_VALUES], y[PC_PADDED(PC_OBSERVED)];
} pc_lane_solver;

PC_LOCAL void pc_explicit_lanes(const pc_settings *s, const double *c, pc_lane_solver *restrict work, double t,
                                double dt, int count, double guard, const double *x, double *new_x) {
  static const double node[4] = {0.0, 0.5, 0.5, 1.0};
  const double h = dt / count;
  for (int l = 0; l < PC_LANES; l++) work->good[l] = 1.0;
  for (int step = 0; step < count; step++, x = new_x) {
    for (int j = 0; j < 4; j++) {
      if (j) pc_add(work->stage, x, node[j] * h, work->rates[j - 1], PC_BLOCK);
      pc_dynamics_lanes(c, pc_stage_time(t, h, step, node[j]), j ? work->stage : x, work->rates[j]);
    }
    for (int i = 0; i < PC_STATES; i++) {
      const double scale = s->scale[i];
      PC_SIMD for (int l = 0; l < PC_LANES; l++) {
        const int at = i * PC_LANES + l;
        const double k1 = work->rates[0][at], k2 = work->rates[1][at], k3 = work->rates[2][at], k4 = work->rates[3][at];
        work->good[l] = pc_within(h, k1, k2, k3, k4, guard * (scale + fabs(x[at]))) ? work->good[l] : 0.0;
        new_x[at] = x[at] + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4);
      }
    }
  }
}

PC_INLINE void pc_take_lane(pc_lane_solver *work, const double *x, int l, const double *guess) {
  for (int i = 0; i < PC_POINT; i++) work->w[i] = i < PC_STATES ? x[i * PC_LANES + l] : guess[i - PC_STATES];
}

/* `guess` is for z. */
PC_LOCAL void pc_advance_lanes(const pc_settings *s, const double *c, pc_lane_solver *work, double t, double dt,
                               const double *x, const double *guess, double *new_x) {
  int implicit, left = PC_LANES;
  const int count = pc_schedule(s, dt, &implicit);
  const int is_plain = !implicit && pc_next_switch(s, t, dt) == HUGE_VAL;
  pc_zero(work->done, PC_LANES);
  for (int level = 0; is_plain && level < (s->substeps != 0.0 ? 1 : 4) && left > PC_LANES / 8; level++) {
    pc_explicit_lanes(s, c, work, t, dt, count << level, s->guard * (1 << level), x, level ? work->retry : new_x);
    for (int i = 0; level && i < PC_STATES; i++)
      for (int l = 0; l < PC_LANES; l++)
        if (work->done[l] == 0.0) new_x[i * PC_LANES + l] = work->retry[i * PC_LANES + l];
    PC_SIMD for (int l = 0; l < PC_LANES; l++) work->done[l] = work->good[l] != 0.0 ? 1.0 : work->done[l];
    left = PC_LANES - (int)pc_dot(work->done, work->done, PC_LANES);
  }
  for (int l = 0; left && l < PC_LANES; l++) {
    if (work->done[l] != 0.0) continue;
    pc_take_lane(work, x, l, guess);
    const int good = pc_advance(s, c, &work->solver, t, dt, work->w, NULL, work->new_w, NULL);
    for (int i = 0; i < PC_STATES; i++) new_x[i * PC_LANES + l] = good ? work->new_w[i] : NAN;
  }
}

PC_LOCAL void pc_observe_lanes(const pc_settings *s, const double *c, pc_lane_solver *work, double t,
                               const double *x, const double *guess, double *y) {
  if (!PC_ALGEBRAICS) pc_observed_lanes(c, t, x, y);
  for (int l = 0; PC_ALGEBRAICS && l < PC_LANES; l++) {
    pc_take_lane(work, x, l, guess);
    const int good = pc_observe(s, c, &work->solver, t, work->w, NULL, work->y, NULL);
    for (int i = 0; i < PC_OBSERVED; i++) y[i * PC_LANES + l] = good ? work->y[i] : NAN;
  }
}

/* Leave in `trouble` where the first failing lane fails: in advancing, or with dt = 0 in observing. */
PC_LOCAL void pc_blame_lane(const pc_settings *s, const double *c, pc_lane_solver *work, double t, double dt,
                            const double *x, const double *guess) {
  for (int l = 0; l < PC_LANES; l++) {
    pc_take_lane(work, x, l, guess);
    if (dt > 0 ? !pc_advance(s, c, &work->solver, t, dt, work->w, NULL, work->new_w, NULL)
               : !pc_observe(s, c, &work->solver, t, work->w, NULL, work->y, NULL))
      return;
  }
}
