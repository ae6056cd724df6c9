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

/* The lower-triangular L with L L' = A A' + diag(noise)^2, by Householder reflections. A is the first
   `pivots` of `rows` rows of n, and is overwritten. Further rows go through the same reflections. L has
   rows of PC_COLUMNS. */
PC_INLINE void pc_triangularise(double *restrict a, int rows, int pivots, int n, const double *drift,
                                double root_dt, double *restrict lower) {
  pc_zero(lower, rows * PC_COLUMNS);
  PC_UNROLL for (int k = 0; k < pivots; k++) {
    const double *pivot = a + k * n, noise = drift[k] * root_dt;
    const double square = pc_dot(pivot, pivot, n) + noise * noise, size = sqrt(square);
    lower[k * PC_COLUMNS + k] = size;
    if (!(size > 1e-150)) continue;
    const double inverse = 1 / size, gain = 1 / (square + size * noise);
    PC_UNROLL for (int i = k + 1; i < rows; i++) lower[i * PC_COLUMNS + k] = inverse * pc_reflect(a + i * n, pivot, gain, n);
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
  int flags = 0, used = 0, usable[PC_SENSORS + 1];
  double nis = 0.0, f[2 * PC_COLUMNS];
  pc_log_sum logs = {0.0, 1.0};
  PC_UNROLL for (int j = 0; j < PC_SENSORS; j++) {
    const double *row = root + (extra + pc_sensor_at[j]) * n;
    usable[j] = pc_screen(s, j, mean[extra + pc_sensor_at[j]], pc_dot(row, row, n), readings[j], result, &flags);
  }
  for (int j = 0; j < PC_SENSORS; j++) {
    if (!usable[j]) continue;
    pc_scale(f, 1.0, root + (extra + pc_sensor_at[j]) * n, n);
    const double r = s->sensor_sd[j], variance = pc_dot(f, f, n) + r * r;
    const double innovation = readings[j] - mean[extra + pc_sensor_at[j]];
    const double weight = innovation / variance, gain = 1 / (variance + r * sqrt(variance));
    PC_UNROLL for (int i = 0; i < extra + PC_CORRECTED; i++) mean[i] += weight * pc_reflect(root + i * n, f, gain, n);
    nis += weight * innovation, used++;
    pc_add_log(&logs, variance);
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
