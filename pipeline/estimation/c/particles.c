/* The SIR particle filter, joint or dual (see particles.py and dual.py). */

typedef struct {
  pc_worker workers[PC_THREADS];
  pc_cloud clouds[1 + PC_DUAL];
  pc_scratch scratch;
  double prior[PC_CLOUD], w[PC_VALUES];
} pc_filter_work;

/* Screen the readings, and give the nis and likelihood of a Gaussian with the cloud's mean and covariance. */
PC_LOCAL int pc_predict_readings(const pc_settings *s, pc_cloud *cloud, const double *readings, int *used,
                                 double *result, int *flags) {
  double covariance[PC_SENSORS + 1][PC_SENSORS + 1], innovation[PC_SENSORS + 1], nis = 0.0;
  pc_log_sum logs = {0.0, 1.0};
  int count = 0;
  for (int j = 0; j < PC_SENSORS; j++) {
    const int at = pc_sensor_at[j];
    pc_moments(cloud, at);
    if (!pc_screen(s, j, cloud->mean[at], cloud->sd[at] * cloud->sd[at], readings[j], result, flags)) continue;
    for (int k = 0; k < count; k++) {
      const int other = pc_sensor_at[used[k]];
      covariance[count][k] = pc_covariance(cloud->weight, cloud->values[at], cloud->mean[at], cloud->values[other], cloud->mean[other]);
    }
    covariance[count][count] = result[PC_SPREAD + j] * result[PC_SPREAD + j];
    innovation[count] = readings[j] - cloud->mean[at], used[count++] = j;
  }
  for (int k = 0; k < count; k++) {
    const double variance = pc_fmax(covariance[k][k], s->sensor_sd[used[k]] * s->sensor_sd[used[k]]);
    nis += innovation[k] * innovation[k] / variance;
    pc_add_log(&logs, variance);
    for (int i = k + 1; i < count; i++) {
      innovation[i] -= covariance[i][k] / variance * innovation[k];
      for (int j = k + 1; j <= i; j++) covariance[i][j] -= covariance[i][k] / variance * covariance[j][k];
    }
  }
  result[PC_NIS] = nis, result[PC_USED] = count;
  result[PC_LIKELIHOOD] = -(nis + logs.sum + log(logs.product) + count * PC_LOG_TWO_PI) / 2;
  return count;
}

/* Multiply the weights by the density of `reading`, Gaussian or with `tails` degrees of freedom. */
PC_LOCAL void pc_weigh(double *restrict log_weight, const double *restrict values, double reading, double sd, double tails) {
  const double inverse = 1 / sd;
  if (tails == HUGE_VAL) {
    PC_SIMD for (int l = 0; l < PC_CLOUD; l++) {
      const double miss = (values[l] - reading) * inverse;
      log_weight[l] -= miss * miss / 2;
    }
  } else {
    PC_SIMD for (int l = 0; l < PC_CLOUD; l++) {
      const double miss = (values[l] - reading) * inverse;
      log_weight[l] -= (tails + 1) / 2 * log(1 + miss * miss / tails);
    }
  }
}

/* In place of weights that would collapse, move the particles by an ensemble square-root Kalman update. */
PC_LOCAL void pc_rescue(const pc_settings *s, const pc_state *state, pc_filter_work *work, const pc_row *row,
                        const int *used, int count) {
  pc_cloud *cloud = work->clouds;
  pc_worker *worker = work->workers;
  double *push = work->scratch.rows[0], *sensed = work->scratch.rows[1];
  for (int k = 0; k < count; k++) {
    const int at = pc_sensor_at[used[k]];
    pc_moments(cloud, at);
    const double mean = cloud->mean[at], r = s->sensor_sd[used[k]], variance = cloud->sd[at] * cloud->sd[at] + r * r;
    const double innovation = row->readings[used[k]] - mean, narrowing = 1 / (1 + r / sqrt(variance));
    for (int l = 0; l < PC_CLOUD; l++) sensed[l] = cloud->values[at][l], push[l] = innovation - narrowing * (sensed[l] - mean);
    for (int i = 0; i < PC_CORRECTED; i++) {
      const double cross = pc_covariance(cloud->weight, cloud->values[i], pc_dot(cloud->weight, cloud->values[i], PC_CLOUD), sensed, mean);
      pc_add(cloud->values[i], cloud->values[i], cross / variance, push, PC_CLOUD);
    }
  }
  for (int first = 0; first < PC_CLOUD; first += PC_LANES) {
    for (int i = 0; i < PC_STATES; i++) {
      pc_copy(worker->moved + i * PC_LANES, cloud->values[i] + first, PC_LANES);
      pc_hold_row(s, i, worker->moved + i * PC_LANES, PC_LANES);
    }
    pc_observe_lanes(s, row->now, &worker->lanes, row->t, worker->moved, state->w + PC_STATES, worker->moved + PC_BLOCK);
    pc_store_block(state, worker, PC_NAMES, first, cloud);
  }
  pc_normalise(cloud);
}

PC_LOCAL int pc_filter(const pc_settings *s, pc_state *state, pc_filter_work *work, const pc_row *row,
                       double *result) {
  const int part = PC_DUAL ? PC_PLANT : PC_ALL;
  pc_cloud *cloud = work->clouds;
  int used[PC_SENSORS + 1], flags = 0;
  work->workers->lanes.solver.trouble[PC_POINT] = NAN;
  if (!pc_move(s, state, work->workers, row, part, state->log_weight, cloud)) return 0;
  const int count = pc_predict_readings(s, cloud, row->readings, used, result, &flags);
  if (count) {
    double log_peaks = 0.0;
    pc_copy(work->prior, cloud->log_weight, PC_CLOUD);
    for (int k = 0; k < count; k++) {
      const int j = used[k];
      pc_weigh(cloud->log_weight, cloud->values[pc_sensor_at[j]], row->readings[j], s->sensor_sd[j], s->tails);
      log_peaks += s->log_peak - log(s->sensor_sd[j]);
    }
    const double likelihood = pc_normalise(cloud) + log_peaks;
    flags |= cloud->effective >= s->collapse ? 0 : PC_COLLAPSE;
    if (flags & PC_COLLAPSE && s->bandwidth != 0.0) {
      pc_copy(cloud->log_weight, work->prior, PC_CLOUD);
      pc_normalise(cloud);
      pc_rescue(s, state, work, row, used, count);
    } else {
      result[PC_LIKELIHOOD] = likelihood;
    }
  }
  result[PC_FLAGS] = flags;
  if (!pc_report_cloud(s, cloud, &work->scratch, part, result)) return 0;
#if PC_DUAL
  pc_cloud *unknowns = work->clouds + 1;
  if (!pc_move(s, state, work->workers, row, PC_UNKNOWNS, state->unknown_log_weight, unknowns)) return 0;
  for (int i = 0; count && row->dt > 0 && i < PC_STATES; i++)
    if (s->is_unknown[i] == 0.0 && s->drift[i] != 0.0)
      pc_weigh(unknowns->log_weight, unknowns->values[i], cloud->mean[i], s->drift[i] * sqrt(row->dt), HUGE_VAL);
  pc_normalise(unknowns);
  if (!pc_report_cloud(s, unknowns, &work->scratch, PC_UNKNOWNS, result)) return 0;
  pc_keep(s, state, unknowns, &work->scratch, PC_UNKNOWNS, state->unknown_log_weight);
#endif
  pc_keep(s, state, cloud, &work->scratch, part, state->log_weight);
  pc_copy(work->w, state->w, PC_POINT); /* z at the mean is the next guess for all particles */
  if (PC_ALGEBRAICS && pc_observe(s, row->now, &work->workers->lanes.solver, row->t, work->w, NULL, work->workers->lanes.y, NULL))
    pc_copy(state->w + PC_STATES, work->w + PC_STATES, PC_ALGEBRAICS);
  return 1;
}
