/* The two operations of a square-root filter, and the layout of a result (see layout.py). */

enum { PC_OUTLIER = 1, PC_REJECTED = 2, PC_COLLAPSE = 4 };

#define PC_PREDICTED (2 * PC_NAMES)
#define PC_SPREAD (PC_PREDICTED + PC_SENSORS)
#define PC_NIS (PC_SPREAD + PC_SENSORS)
#define PC_USED (PC_NIS + 1)
#define PC_LIKELIHOOD (PC_NIS + 2)
#define PC_FLAGS (PC_NIS + 3)
#define PC_LOG_TWO_PI 1.8378770664093454836

/* One row, as the driver hands it to a filter. `before` and `now` are prepared from the inputs. */
typedef struct {
  double t, dt;
  const double *before, *now, *inputs, *readings;
} pc_row;

/* row -= gain (row . pivot) pivot. Returns row . pivot. */
PC_INLINE double pc_reflect(double *row, const double *pivot, double gain, int n) {
  const double cross = pc_dot(row, pivot, n);
  pc_add(row, row, -gain * cross, pivot, n);
  return cross;
}

/* Past this size the root no longer fits the first-level cache, and reflections go four at a time. */
#define PC_IS_LARGE (PC_STATES >= 32)

/* pc_reflect by four pivots in turn, on `count` rows, in one pass. Their dot products go to `cross`. */
PC_LOCAL void pc_reflect_four(double *restrict rows, int count, const double *restrict pivots, const double *gain,
                              int n, double *restrict cross, int stride) {
  double overlap[4][4];
  for (int k = 0; k < 4; k++)
    for (int j = 0; j < k; j++) overlap[k][j] = pc_dot(pivots + k * n, pivots + j * n, n);
  if (count % 2)
    for (int k = 0; k < 4; k++) cross[(count - 1) * stride + k] = pc_reflect(rows + (count - 1) * n, pivots + k * n, gain[k], n);
  for (int i = 0; i + 1 < count; i += 2, rows += 2 * n, cross += 2 * stride) {
    pc_vector sums[2][4];
    double push[2][4];
    PC_WHOLE for (int k = 0; k < 8; k++) sums[k / 4][k % 4] = pc_all(0.0);
    for (int l = 0; l < n; l += PC_WIDTH) {
      PC_WHOLE for (int k = 0; k < 8; k++) sums[k / 4][k % 4] += PC_AT(rows + k / 4 * n + l) * PC_AT(pivots + k % 4 * n + l);
    }
    PC_WHOLE for (int k = 0; k < 8; k++) {
      double dot = pc_total(sums[k / 4][k % 4]);
      for (int j = 0; j < k % 4; j++) dot -= push[k / 4][j] * overlap[k % 4][j];
      cross[k / 4 * stride + k % 4] = dot, push[k / 4][k % 4] = gain[k % 4] * dot;
    }
    for (int l = 0; l < n; l += PC_WIDTH) {
      pc_vector both[2] = {PC_AT(rows + l), PC_AT(rows + n + l)};
      PC_WHOLE for (int k = 0; k < 8; k++) both[k / 4] -= push[k / 4][k % 4] * PC_AT(pivots + k % 4 * n + l);
      PC_AT(rows + l) = both[0], PC_AT(rows + n + l) = both[1];
    }
  }
}

/* The lower-triangular L with L L' = A A' + diag(noise)^2, by Householder reflections. A is the first
   `pivots` of `rows` rows of n, and is overwritten. Further rows go through the same reflections. L has
   rows of PC_COLUMNS. */
PC_INLINE void pc_triangularise(double *restrict a, int rows, int pivots, int n, const double *drift,
                                double root_dt, double *restrict lower) {
  pc_zero(lower, rows * PC_COLUMNS);
  double inverses[4], gains[4];
  PC_UNROLL for (int k = 0; k < pivots; k++) {
    const double *pivot = a + k * n, noise = drift[k] * root_dt;
    const double square = pc_dot(pivot, pivot, n) + noise * noise, size = sqrt(square);
    const double inverse = size > 1e-150 ? 1 / size : 0.0, gain = size > 1e-150 ? 1 / (square + size * noise) : 0.0;
    const int end = PC_IS_LARGE && (k | 3) < pivots ? (k | 3) + 1 : rows;
    lower[k * PC_COLUMNS + k] = size, inverses[k % 4] = inverse, gains[k % 4] = gain;
    PC_UNROLL for (int i = k + 1; i < end; i++) lower[i * PC_COLUMNS + k] = inverse * pc_reflect(a + i * n, pivot, gain, n);
    if (!PC_IS_LARGE || k % 4 < 3 || end == rows) continue;
    pc_reflect_four(a + end * n, rows - end, pivot - 3 * n, gains, n, lower + end * PC_COLUMNS + k - 3, PC_COLUMNS);
    for (int i = end; i < rows; i++)
      for (int j = 0; j < 4; j++) lower[i * PC_COLUMNS + k - 3 + j] *= inverses[j];
  }
}

/* Note a sensor's prediction. Returns whether its reading is there and passes the gate. */
PC_INLINE int pc_screen(const pc_settings *s, int j, double predicted, double variance, double reading,
                        double *result, int *flags) {
  const double spread = sqrt(variance + s->sensor_sd[j] * s->sensor_sd[j]), miss = fabs(reading - predicted);
  result[PC_PREDICTED + j] = predicted, result[PC_SPREAD + j] = spread;
  *flags |= (miss > s->outlier * spread ? PC_OUTLIER : 0) | (miss > s->gate * spread ? PC_REJECTED : 0);
  return miss <= s->gate * spread;
}

/* A sum of logarithms, taken as seldom as the range of a double allows. */
typedef struct { double sum, product; } pc_log_sum;

PC_INLINE void pc_add_log(pc_log_sum *logs, double factor) {
  logs->product *= factor;
  if (!(logs->product > 1e-100 && logs->product < 1e100)) logs->sum += log(logs->product), logs->product = 1.0;
}

/* Potter's update, one reading at a time. `mean` and `root` hold the states and then the observed
   variables, after `extra` more rows that are corrected along with them. Returns the readings used. */
PC_INLINE int pc_correct(const pc_settings *s, double *restrict mean, double *restrict root, int extra, int n,
                         const double *readings, double *restrict result) {
  int flags = 0, used = 0, done = 0, usable[PC_SENSORS + 1];
  double nis = 0.0, f[4 * 2 * PC_COLUMNS], weights[4], gains[4], cross[4 * (PC_STATES + PC_CORRECTED)];
  pc_log_sum logs = {0.0, 1.0};
  PC_UNROLL for (int j = 0; j < PC_SENSORS; j++) {
    const double *row = root + (extra + pc_sensor_at[j]) * n;
    used += usable[j] = pc_screen(s, j, mean[extra + pc_sensor_at[j]], pc_dot(row, row, n), readings[j], result, &flags);
  }
  for (int j = 0, waiting = 0; j < PC_SENSORS; j++) {
    if (!usable[j]) continue;
    double *own = f + waiting * n, predicted = mean[extra + pc_sensor_at[j]];
    pc_scale(own, 1.0, root + (extra + pc_sensor_at[j]) * n, n);
    for (int k = 0; k < waiting; k++) predicted += weights[k] * pc_reflect(own, f + k * n, gains[k], n);
    const double r = s->sensor_sd[j], variance = pc_dot(own, own, n) + r * r, innovation = readings[j] - predicted;
    const double weight = innovation / variance, gain = 1 / (variance + r * sqrt(variance));
    nis += weight * innovation;
    pc_add_log(&logs, variance);
    if (!PC_IS_LARGE || ++done > used / 4 * 4) {
      PC_UNROLL for (int i = 0; i < extra + PC_CORRECTED; i++) mean[i] += weight * pc_reflect(root + i * n, f, gain, n);
      continue;
    }
    weights[waiting] = weight, gains[waiting] = gain;
    if (++waiting < 4) continue;
    pc_reflect_four(root, extra + PC_CORRECTED, f, gains, n, cross, 4);
    for (int k = 0; k < 4 * (extra + PC_CORRECTED); k++) mean[k / 4] += weights[k % 4] * cross[k];
    waiting = 0;
  }
  result[PC_NIS] = nis, result[PC_USED] = used, result[PC_FLAGS] = flags;
  result[PC_LIKELIHOOD] = -(nis + logs.sum + log(logs.product) + used * PC_LOG_TWO_PI) / 2;
  return used;
}

/* Each name's mean and sd. Returns whether all are finite. */
PC_INLINE int pc_report(const double *mean, const double *root, int n, double *restrict result) {
  PC_UNROLL for (int i = 0; i < PC_NAMES; i++)
    result[2 * i] = mean[i], result[2 * i + 1] = sqrt(pc_dot(root + i * n, root + i * n, n));
  return pc_finite(result, 2 * PC_NAMES);
}
