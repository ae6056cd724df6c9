/* A cloud of particles, one row of PC_CLOUD for each name (see cloud.py). It goes through the model in
   blocks of PC_LANES. Places past PC_PARTICLES fill the last block, and have no weight. */

#ifdef _OPENMP
#include <omp.h>
#endif

#define PC_BINS 192

/* Which states a cloud samples. It takes the others from the last estimate. */
enum { PC_ALL, PC_PLANT, PC_UNKNOWNS };

typedef struct {
  pc_lane_solver lanes;
  double x[PC_BLOCK], moved[PC_NAMES * PC_LANES], noise[2][PC_LANES];
} pc_worker;

typedef struct {
  double values[PC_NAMES][PC_CLOUD], log_weight[PC_CLOUD], weight[PC_CLOUD];
  double mean[PC_PADDED(PC_NAMES)], sd[PC_PADDED(PC_NAMES)], effective, padding[7];
} pc_cloud;

typedef struct {
  double rows[PC_STATES + PC_SENSORS + 1][PC_CLOUD], root[PC_ROOT], bins[PC_BINS];
  int parent[PC_CLOUD + 16];
} pc_scratch;

PC_INLINE int pc_owns(const pc_settings *s, int part, int i) {
  return part == PC_ALL || (s->is_unknown[i] != 0.0) == (part == PC_UNKNOWNS);
}

PC_INLINE void pc_hold_row(const pc_settings *s, int i, double *restrict row, int n) {
  const double low = s->low[i], high = s->high[i];
  if (low == -HUGE_VAL && high == HUGE_VAL) return;
  PC_SIMD for (int l = 0; l < n; l++) row[l] = pc_clip(row[l], low, high);
}

PC_LOCAL void pc_disturb(const pc_settings *s, pc_worker *worker, int part, uint64_t key, int first,
                         const double *sd, double factor, double *x) {
  for (int i = 0, drawn = -1; i < PC_STATES; i++, x += PC_LANES) {
    if (sd[i] * factor != 0.0 && pc_owns(s, part, i)) {
      if (drawn != i / 2) pc_normals(key, drawn = i / 2, first, worker->noise[0], worker->noise[1]);
      pc_add(x, x, sd[i] * factor, worker->noise[i % 2], PC_LANES);
    }
    pc_hold_row(s, i, x, PC_LANES);
  }
}

/* Store a block. A particle that is not finite loses its weight. */
PC_LOCAL void pc_store_block(const pc_state *state, pc_worker *worker, int names, int first, pc_cloud *cloud) {
  double *restrict probe = worker->noise[0];
  for (int l = 0; l < PC_LANES; l += PC_WIDTH) {
    pc_vector sum = pc_all(0.0);
    for (int i = 0; i < names; i++) sum += 0.0 * (PC_AT(cloud->values[i] + first + l) = PC_AT(worker->moved + i * PC_LANES + l));
    PC_AT(probe + l) = sum;
  }
  if (pc_dot(probe, probe, PC_LANES) == 0.0) return;
  for (int l = 0; l < PC_LANES; l++) {
    if (probe[l] == 0.0) continue;
    cloud->log_weight[first + l] = -HUGE_VAL;
    for (int i = 0; i < names; i++) cloud->values[i][first + l] = i < PC_STATES ? state->w[i] : 0.0;
  }
}

PC_LOCAL void pc_move_block(const pc_settings *s, const pc_state *state, pc_worker *worker, const pc_row *row,
                            int part, int first, pc_cloud *cloud) {
  const uint64_t key = pc_key(s->seed, state->rows, part == PC_UNKNOWNS ? 4 : 0);
  const double *guess = state->w + PC_STATES, root_dt = sqrt(row->dt);
  double *x = row->dt > 0 ? worker->x : worker->moved;
  for (int i = 0; i < PC_STATES; i++) {
    if (state->rows > 0 && pc_owns(s, part, i)) pc_scale(x + i * PC_LANES, 1.0, state->cloud + i * PC_CLOUD + first, PC_LANES);
    else for (int l = 0; l < PC_LANES; l++) x[i * PC_LANES + l] = state->w[i];
  }
  if (state->rows == 0) pc_disturb(s, worker, part, key, first, s->start_sd, 1.0, x);
  if (row->dt > 0) {
    /* Unknowns drift before the step, so that the step can tell them apart. */
    if (part == PC_UNKNOWNS) pc_disturb(s, worker, part, key, first, s->drift, root_dt, x);
    pc_advance_lanes(s, row->before, &worker->lanes, row->t - row->dt, row->dt, x, guess, worker->moved);
    pc_disturb(s, worker, part, key, first, s->drift, part == PC_UNKNOWNS ? 0.0 : root_dt, worker->moved);
  }
  if (part != PC_UNKNOWNS) pc_observe_lanes(s, row->now, &worker->lanes, row->t, worker->moved, guess, worker->moved + PC_BLOCK);
  pc_store_block(state, worker, part == PC_UNKNOWNS ? PC_STATES : PC_NAMES, first, cloud);
}

/* Scale the weights to a sum of 1. Returns the logarithm of the sum that they had. */
PC_LOCAL double pc_normalise(pc_cloud *restrict cloud) {
  double tops[32], top = -HUGE_VAL;
  for (int l = 0; l < 32; l++) tops[l] = -HUGE_VAL;
  for (int first = 0; first < PC_CLOUD; first += 8) {
    double *restrict some = tops + first % 32;
    PC_SIMD for (int l = 0; l < 8; l++) some[l] = cloud->log_weight[first + l] > some[l] ? cloud->log_weight[first + l] : some[l];
  }
  for (int l = 0; l < 32; l++) top = tops[l] > top ? tops[l] : top;
  PC_SIMD for (int l = 0; l < PC_CLOUD; l++) cloud->weight[l] = pc_exp(cloud->log_weight[l] - top);
  pc_vector total = pc_all(0.0);
  for (int l = 0; l < PC_CLOUD; l += PC_WIDTH) total += PC_AT(cloud->weight + l);
  const double sum = pc_total(total), log_sum = top + log(sum);
  pc_scale(cloud->weight, 1 / sum, cloud->weight, PC_CLOUD);
  PC_SIMD for (int l = 0; l < PC_CLOUD; l++) cloud->log_weight[l] -= log_sum;
  cloud->effective = 1 / pc_dot(cloud->weight, cloud->weight, PC_CLOUD);
  return log_sum;
}

/* Draw, advance and observe every particle. Returns 0 if none is left. */
PC_LOCAL int pc_move(const pc_settings *s, const pc_state *state, pc_worker *workers, const pc_row *row, int part,
                     const double *log_weight, pc_cloud *cloud) {
  pc_copy(cloud->log_weight, log_weight, PC_CLOUD);
#ifdef _OPENMP
#pragma omp parallel for num_threads(PC_THREADS) schedule(static)
  for (int first = 0; first < PC_CLOUD; first += PC_LANES) pc_move_block(s, state, workers + omp_get_thread_num(), row, part, first, cloud);
#else
  for (int first = 0; first < PC_CLOUD; first += PC_LANES) pc_move_block(s, state, workers, row, part, first, cloud);
#endif
  if (pc_normalise(cloud) > -HUGE_VAL) return 1;
  const int stopped = row->dt > 0 && !pc_finite(workers->moved, PC_BLOCK);
  pc_blame_lane(s, stopped ? row->before : row->now, &workers->lanes, stopped ? row->t - row->dt : row->t,
                stopped ? row->dt : 0.0, stopped ? workers->x : workers->moved, state->w + PC_STATES);
  return 0;
}

/* The weighted mean of (a - a_mean)(b - b_mean). */
PC_INLINE double pc_covariance(const double *weight, const double *a, double a_mean, const double *b, double b_mean) {
  pc_vector sums[4] = {pc_all(0.0), pc_all(0.0), pc_all(0.0), pc_all(0.0)};
  for (int l = 0; l < PC_CLOUD; l += 4 * PC_WIDTH)
    for (int k = 0; k < 4; k++) {
      const int at = l + k * PC_WIDTH;
      if (at < PC_CLOUD) sums[k] += PC_AT(weight + at) * (PC_AT(a + at) - a_mean) * (PC_AT(b + at) - b_mean);
    }
  return pc_total((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

PC_LOCAL void pc_moments(pc_cloud *cloud, int i) {
  const double mean = cloud->mean[i] = pc_dot(cloud->weight, cloud->values[i], PC_CLOUD);
  cloud->sd[i] = sqrt(pc_covariance(cloud->weight, cloud->values[i], mean, cloud->values[i], mean));
}

/* Quantiles from a histogram with 16 bins to the sd, which is finer than the sampling error. */
PC_LOCAL void pc_quantiles(const pc_settings *s, const pc_cloud *cloud, pc_scratch *scratch, int i, double *out) {
  const double mean = cloud->mean[i], width = cloud->sd[i] / 16, inverse = width > 1e-300 ? 1 / width : 0.0;
  double *bins = scratch->bins;
  PC_SIMD for (int l = 0; l < PC_CLOUD; l++)
    scratch->parent[l] = (int)pc_clip((cloud->values[i][l] - mean) * inverse + PC_BINS / 2, 0.0, PC_BINS - 1.0);
  pc_zero(bins, PC_BINS);
  for (int l = 0; l < PC_PARTICLES; l++) bins[scratch->parent[l]] += cloud->weight[l];
  double below = 0.0;
  for (int q = 0, bin = 0; q < PC_QUANTILES; q++) { /* the levels rise */
    while (bin < PC_BINS - 1 && below + bins[bin] < s->levels[q]) below += bins[bin++];
    const double value = mean + width * (bin + pc_fmin((s->levels[q] - below) / bins[bin], 1.0) - PC_BINS / 2);
    out[q * PC_NAMES] = i < PC_STATES ? pc_clip(value, s->low[i], s->high[i]) : value;
  }
}

/* Systematic resampling: particle l is copied until floor(N (w_0 + ... + w_l) + u) places are full. */
PC_LOCAL void pc_choose_parents(const double *weight, double u, pc_scratch *scratch) {
  double *running = scratch->rows[0], sum = 0.0;
  int *parent = scratch->parent, last = 0;
  for (int l = 0; l < PC_PARTICLES; l++) running[l] = sum += weight[l];
  const double scale = PC_PARTICLES / sum;
  memset(parent, 0, sizeof scratch->parent);
  for (int l = 0; l < PC_PARTICLES - 1; l++) parent[(int)(running[l] * scale + u)] = l + 1;
  for (int l = 0; l < PC_PARTICLES; l++) parent[l] = last = parent[l] > last ? parent[l] : last;
  for (int l = PC_PARTICLES; l < PC_CLOUD; l++) parent[l] = last;
}

/* Shrink the copies towards the mean and jitter them, which keeps the mean and the covariance. */
PC_LOCAL void pc_regularise(const pc_settings *s, pc_state *state, const pc_cloud *cloud, pc_scratch *scratch, int part) {
  const uint64_t key = pc_key(s->seed, state->rows, part == PC_UNKNOWNS ? 6 : 2);
  const double shrink = sqrt(1 - s->bandwidth * s->bandwidth);
  double *root_weight = scratch->rows[PC_STATES];
  PC_SIMD for (int l = 0; l < PC_CLOUD; l++) root_weight[l] = sqrt(cloud->weight[l]);
  for (int i = 0; i < PC_STATES; i++)
    for (int l = 0, owned = pc_owns(s, part, i); l < PC_CLOUD; l += PC_WIDTH)
      PC_AT(scratch->rows[i] + l) = PC_AT(root_weight + l) * (PC_AT(cloud->values[i] + l) - cloud->mean[i]) * (double)owned;
  pc_triangularise(scratch->rows[0], PC_STATES, PC_STATES, PC_CLOUD, s->drift, 0.0, scratch->root);
  for (int i = 0; i < PC_STATES; i += 2)
    for (int first = 0; first < PC_CLOUD; first += PC_LANES)
      pc_normals(key, i / 2, first, scratch->rows[i] + first, scratch->rows[i + 1] + first);
  for (int i = 0; i < PC_STATES; i++) {
    double *x = state->cloud + i * PC_CLOUD;
    if (!pc_owns(s, part, i)) continue;
    for (int l = 0; l < PC_CLOUD; l += PC_WIDTH) PC_AT(x + l) = cloud->mean[i] + shrink * (PC_AT(x + l) - cloud->mean[i]);
    for (int k = 0; k <= i; k++) pc_add(x, x, s->bandwidth * scratch->root[i * PC_COLUMNS + k], scratch->rows[k], PC_CLOUD);
    pc_hold_row(s, i, x, PC_CLOUD);
  }
}

/* Report the names that this cloud speaks for. Returns whether all are finite. */
PC_LOCAL int pc_report_cloud(const pc_settings *s, pc_cloud *cloud, pc_scratch *scratch, int part, double *result) {
  for (int i = 0; i < PC_NAMES; i++) {
    if (i < PC_STATES ? !pc_owns(s, part, i) : part == PC_UNKNOWNS) continue;
    pc_moments(cloud, i);
    result[2 * i] = i < PC_STATES ? pc_clip(cloud->mean[i], s->low[i], s->high[i]) : cloud->mean[i];
    result[2 * i + 1] = cloud->sd[i];
    if (!pc_finite(result + 2 * i, 2)) return 0;
    if (PC_QUANTILES) pc_quantiles(s, cloud, scratch, i, result + PC_FLAGS + 1 + i);
  }
  return 1;
}

/* Keep the cloud for the next row, resampled if too few particles carry the weight. */
PC_LOCAL void pc_keep(const pc_settings *s, pc_state *state, const pc_cloud *cloud, pc_scratch *scratch, int part,
                      double *log_weight) {
  const int resample = cloud->effective < s->resample * PC_PARTICLES * (1 - 1e-9);
  if (resample) pc_choose_parents(cloud->weight, pc_uniform(pc_key(s->seed, state->rows, part == PC_UNKNOWNS ? 5 : 1)), scratch);
  for (int i = 0; i < PC_STATES; i++) {
    double *restrict x = state->cloud + i * PC_CLOUD;
    if (!pc_owns(s, part, i)) continue;
    state->w[i] = pc_clip(cloud->mean[i], s->low[i], s->high[i]);
    if (resample) for (int l = 0; l < PC_CLOUD; l++) x[l] = cloud->values[i][scratch->parent[l]];
    else pc_copy(x, cloud->values[i], PC_CLOUD);
  }
  if (!resample) pc_copy(log_weight, cloud->log_weight, PC_CLOUD);
  for (int l = 0; resample && l < PC_PARTICLES; l++) log_weight[l] = s->even_log_weight;
  if (resample && s->bandwidth != 0.0) pc_regularise(s, state, cloud, scratch, part);
}
