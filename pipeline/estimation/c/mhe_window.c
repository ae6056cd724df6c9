/* The window's least-squares problem, linearised along a path and factored row by row.

   A forward pass is a square-root Kalman filter on the deviations from the path. It keeps its reflections,
   which turn the problem into one in standard normal variables v: PC_COLUMNS of them for each node. The
   minimum is at v = 0. No covariance is inverted, so drifts and start sds may be zero. */

#define PC_NORMALS (PC_NODES * PC_COLUMNS)

typedef struct {
  double before[PC_PADDED(PC_PREPARED)], now[PC_PADDED(PC_PREPARED)];
  /* The point, the step that leads to it, and all names there, with their slopes. */
  double w[PC_VALUES], moved[PC_VALUES], moved_slopes[PC_ROOT];
  double observed[PC_PADDED(PC_OBSERVED)], observed_slopes[PC_OBSERVED * PC_COLUMNS + 8];
  /* Given the readings so far, x = w + shift + root z. */
  double shift[PC_COLUMNS], root[PC_ROOT], variance[PC_COLUMNS];
  /* The reflections of the prediction and of each reading. */
  double pivot[PC_ROOT], pivot_inverse[PC_COLUMNS], pivot_gain[PC_COLUMNS];
  double sensed[PC_SENSORS * PC_COLUMNS + 8], sensed_gain[PC_PADDED(PC_SENSORS)], weight[PC_PADDED(PC_SENSORS)];
  double root_dt, cost, padding[5]; /* the cost is the readings' innovations squared, in sds */
  int64_t used;
} pc_node;

typedef struct {
  pc_node nodes[PC_NODES];
  double identity[PC_ROOT], spread[PC_ROOT], per_spread[PC_COLUMNS], step[PC_NORMALS];
} pc_chain;

/* The sum of the rows, each times its weight. */
PC_INLINE void pc_combine(double *restrict out, const double *weights, const double *rows) {
  for (int l = 0; l < PC_COLUMNS; l += PC_WIDTH) {
    pc_vector total = pc_all(0.0);
    PC_UNROLL for (int i = 0; i < PC_STATES; i++) total += weights[i] * PC_AT(rows + i * PC_COLUMNS + l);
    PC_AT(out + l) = total;
  }
}

/* Put the nodes on the window's path. `root` gives the sds over which slopes on a bound are taken. */
PC_LOCAL void pc_lay_out(const pc_settings *s, const pc_state *window, const double *root, pc_chain *chain) {
  pc_zero(chain->identity, PC_ROOT), pc_zero(chain->spread, PC_ROOT), pc_zero(chain->per_spread, PC_COLUMNS);
  for (int i = 0; i < PC_STATES; i++, root += PC_COLUMNS) {
    const double sd = pc_fmax(sqrt(pc_dot(root, root, PC_COLUMNS)), 1e-9 * s->scale[i]);
    chain->identity[i * (PC_COLUMNS + 1)] = 1.0, chain->spread[i * (PC_COLUMNS + 1)] = sd, chain->per_spread[i] = 1 / sd;
  }
  for (int k = 0; k < (int)window->count; k++) {
    pc_node *node = chain->nodes + k;
    const double *held = window->held + k * PC_INPUTS;
    pc_prepare(window->given + k * PC_INPUTS, s->parameters, node->now);
    if (k && !memcmp(held, window->given + (k - 1) * PC_INPUTS, PC_INPUTS * sizeof *held))
      pc_copy(node->before, node[-1].now, PC_PREPARED);
    else if (k) pc_prepare(held, s->parameters, node->before);
    pc_copy(node->w, window->path + k * PC_POINT, PC_POINT);
  }
}

/* The model and its slopes at each node. Returns whether it could be evaluated. */
PC_LOCAL int pc_linearise(const pc_settings *s, const pc_state *window, pc_solver *solver, pc_chain *chain) {
  for (int k = 0; k < (int)window->count; k++) {
    pc_node *node = chain->nodes + k;
    const double t = window->times[k], dt = k ? t - window->times[k - 1] : 0.0;
    if (dt > 0) {
      if (!pc_advance(s, node->before, solver, t - dt, dt, node[-1].w, chain->identity, node->moved, node->moved_slopes))
        return 0;
    } else if (k) {
      pc_copy(node->moved, node[-1].w, PC_POINT);
      pc_copy(node->moved_slopes, chain->identity, PC_ROOT);
    }
    if (!pc_observe(s, node->now, solver, t, node->w, chain->spread, node->observed, node->observed_slopes)) return 0;
    for (int j = 0; j < PC_OBSERVED; j++)
      for (int l = 0; l < PC_COLUMNS; l += PC_WIDTH)
        PC_AT(node->observed_slopes + j * PC_COLUMNS + l) *= PC_AT(chain->per_spread + l);
  }
  return 1;
}

/* From node k - 1 to node k, before its readings. */
PC_LOCAL void pc_predict_node(const pc_state *window, pc_node *node, int k, const double *drift) {
  const double root_dt = node->root_dt = sqrt(window->times[k] - window->times[k - 1]);
  pc_zero(node->shift, PC_COLUMNS);
  for (int i = 0; i < PC_STATES; i++) {
    const double *slopes = node->moved_slopes + i * PC_COLUMNS;
    node->shift[i] = node->moved[i] + window->spill[k * PC_STATES + i] - node->w[i] + pc_dot(slopes, node[-1].shift, PC_COLUMNS);
    pc_combine(node->pivot + i * PC_COLUMNS, slopes, node[-1].root);
  }
  pc_triangularise(node->pivot, PC_STATES, PC_STATES, PC_COLUMNS, drift, root_dt, node->root);
  for (int i = 0; i < PC_STATES; i++) {
    const double size = node->root[i * (PC_COLUMNS + 1)];
    node->pivot_inverse[i] = size > 1e-150 ? 1 / size : 0.0;
    node->pivot_gain[i] = size > 1e-150 ? 1 / (size * (size + drift[i] * root_dt)) : 0.0;
  }
}

/* Potter's update with each of the node's readings. */
PC_LOCAL void pc_correct_node(const pc_settings *s, const pc_chain *chain, pc_node *node, const double *readings) {
  node->used = 0, node->cost = 0.0;
  for (int j = 0; j < PC_SENSORS; j++) {
    if (readings[j] != readings[j]) continue;
    const int at = pc_sensor_at[j], is_state = at < PC_STATES, observed = is_state ? 0 : at - PC_STATES;
    const double *slopes = is_state ? chain->identity + at * PC_COLUMNS : node->observed_slopes + observed * PC_COLUMNS;
    double f[PC_COLUMNS];
    pc_combine(f, slopes, node->root);
    const double r = s->sensor_sd[j], variance = pc_dot(f, f, PC_COLUMNS) + r * r;
    const double miss = readings[j] - (is_state ? node->w[at] : node->observed[observed]);
    const double weight = (miss - pc_dot(slopes, node->shift, PC_COLUMNS)) / variance;
    const double gain = 1 / (variance + r * sqrt(variance));
    PC_UNROLL for (int i = 0; i < PC_STATES; i++) node->shift[i] += weight * pc_reflect(node->root + i * PC_COLUMNS, f, gain, PC_COLUMNS);
    pc_copy(node->sensed + node->used * PC_COLUMNS, f, PC_COLUMNS);
    node->sensed_gain[node->used] = gain, node->weight[node->used++] = weight;
    node->cost += weight * weight * variance;
  }
  for (int i = 0; i < PC_STATES; i++)
    node->variance[i] = pc_dot(node->root + i * PC_COLUMNS, node->root + i * PC_COLUMNS, PC_COLUMNS);
}

PC_LOCAL void pc_factor_chain(const pc_settings *s, const pc_state *window, pc_chain *chain) {
  pc_node *node = chain->nodes;
  pc_zero(node->shift, PC_COLUMNS);
  for (int i = 0; i < PC_STATES; i++) node->shift[i] = window->arrival[i] - node->w[i];
  pc_copy(node->root, window->arrival_root, PC_ROOT);
  for (int k = 0; k < (int)window->count; k++, node++) {
    if (k) pc_predict_node(window, node, k, s->window_drift);
    pc_correct_node(s, chain, node, window->readings + k * PC_SENSORS);
  }
}

/* Each node's step from its point, for these v. It goes back through the reflections. */
PC_LOCAL void pc_expand(pc_chain *chain, int count, const double *v) {
  double z[PC_COLUMNS], earlier[PC_COLUMNS];
  pc_copy(z, v + (count - 1) * PC_COLUMNS, PC_COLUMNS);
  for (int k = count - 1;; k--) {
    const pc_node *node = chain->nodes + k;
    for (int i = 0; i < PC_STATES; i++)
      chain->step[k * PC_COLUMNS + i] = node->shift[i] + pc_dot(node->root + i * PC_COLUMNS, z, PC_COLUMNS);
    if (!k) return;
    for (int j = (int)node->used - 1; j >= 0; j--) {
      const double *f = node->sensed + j * PC_COLUMNS;
      pc_add(z, z, node->weight[j] - node->sensed_gain[j] * pc_dot(f, z, PC_COLUMNS), f, PC_COLUMNS);
    }
    pc_copy(earlier, v + (k - 1) * PC_COLUMNS, PC_COLUMNS);
    for (int i = PC_STATES - 1; i >= 0; i--) {
      const double *pivot = node->pivot + i * PC_COLUMNS, along = pc_dot(pivot, earlier, PC_COLUMNS);
      pc_add(earlier, earlier, z[i] * node->pivot_inverse[i] - node->pivot_gain[i] * along, pivot, PC_COLUMNS);
    }
    pc_copy(z, earlier, PC_COLUMNS);
  }
}

/* The gradient in v of state `state` at node `first`: the transpose of pc_expand. */
PC_LOCAL void pc_gradient(const pc_chain *chain, int count, int first, int state, double *gradient) {
  pc_zero(gradient, count * PC_COLUMNS);
  pc_copy(gradient + first * PC_COLUMNS, chain->nodes[first].root + state * PC_COLUMNS, PC_COLUMNS);
  for (int k = first + 1; k < count; k++) {
    const pc_node *node = chain->nodes + k;
    double *z = gradient + k * PC_COLUMNS;
    for (int i = 0; i < PC_STATES; i++)
      z[i] = node->pivot_inverse[i] * pc_reflect(z - PC_COLUMNS, node->pivot + i * PC_COLUMNS, node->pivot_gain[i], PC_COLUMNS);
    for (int j = 0; j < node->used; j++) pc_reflect(z, node->sensed + j * PC_COLUMNS, node->sensed_gain[j], PC_COLUMNS);
  }
}
