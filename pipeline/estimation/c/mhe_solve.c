/* Gauss-Newton iterations on the window, by multiple shooting. */

typedef struct {
  pc_chain chain;
  pc_active_set set;
  double base[PC_NODES][PC_VALUES], last_step[PC_NORMALS], first_try[PC_NODES][PC_VALUES];
} pc_search;

/* Put the nodes at base + share step. */
PC_LOCAL void pc_move_nodes(const pc_settings *s, pc_search *search, int count, double share) {
  for (int k = 0; k < count; k++) {
    double *w = search->chain.nodes[k].w;
    pc_copy(w, search->base[k], PC_POINT);
    for (int i = 0; i < PC_STATES; i++) w[i] += share * search->last_step[k * PC_COLUMNS + i];
    pc_hold_to_bounds(s, w);
  }
}

/* Returns whether it converged. Then the chain is factored, and its steps lead to the solution.

   Steps are measured in sds. Where they swing or creep, Aitken's rule finds the share of each to take. On a
   kink they never shrink, but their share does. */
PC_LOCAL int pc_gauss_newton(const pc_settings *s, pc_state *window, pc_solver *solver, pc_search *search, int most) {
  pc_chain *chain = &search->chain;
  const int count = (int)window->count;
  double share = 1.0, ceiling = 4.0;
  for (int iteration = 0; iteration < most; iteration++) {
    window->iterations += 1;
    if (!pc_linearise(s, window, solver, chain)) {
      if (!iteration) return 0;
      pc_move_nodes(s, search, count, share /= 4);
      continue;
    }
    pc_factor_chain(s, window, chain);
    if (!pc_bounded_step(s, chain, count, &search->set)) return 0;
    double largest = 0.0, along = 0.0, change = 0.0, onward = 0.0;
    for (int k = 0; k < count; k++) {
      const pc_node *node = chain->nodes + k;
      double *step = chain->step + k * PC_COLUMNS, *last = search->last_step + k * PC_COLUMNS;
      for (int i = 0; i < PC_STATES; i++) {
        const double rounding = 1e-11 / s->tolerance * (s->scale[i] + fabs(node->w[i]));
        const double weight = 1 / (node->variance[i] + rounding * rounding);
        step[i] = pc_clip(step[i], s->low[i] - node->w[i], s->high[i] - node->w[i]);
        const double difference = iteration ? last[i] - step[i] : step[i];
        largest = pc_fmax(largest, weight * step[i] * step[i]);
        along += iteration ? weight * last[i] * difference : 0.0, change += weight * difference * difference;
        onward += iteration ? weight * last[i] * step[i] : 0.0;
        last[i] = step[i];
      }
      pc_copy(search->base[k], node->w, PC_POINT);
    }
    if (!(change < HUGE_VAL)) return 0;
    if (largest <= s->tolerance * s->tolerance) return 1;
    if (iteration) share = along > 0 ? pc_fmin(share * along / change, iteration > 2 ? 4.0 : 1.0) : pc_fmin(2 * share, 1.0);
    if (iteration >= 10 && onward < 0) ceiling = 0.7 * pc_fmin(ceiling, 1.0); /* it is going round in a circle */
    share = pc_fmin(share, ceiling);
    if (iteration >= 5 && largest < 0.25 && share * share * largest <= s->tolerance * s->tolerance)
      return pc_scale(chain->step, share, chain->step, count * PC_COLUMNS), 1;
    pc_move_nodes(s, search, count, share);
  }
  return 0;
}

/* The solution's cost, which is chi-square with a degree of freedom for each reading. */
PC_LOCAL double pc_cost(const pc_search *search, int count, double *readings) {
  double cost = pc_dot(search->set.v, search->set.v, count * PC_COLUMNS);
  *readings = 0.0;
  for (int k = 0; k < count; k++) cost += search->chain.nodes[k].cost, *readings += (double)search->chain.nodes[k].used;
  return cost;
}

/* A bound can hold the path in a local minimum, as where a rate goes with the square of a state at zero. So
   a poor fit on a bound is tried again from one sd inside, and the better one is kept. */
PC_LOCAL int pc_solve_window(const pc_settings *s, pc_state *window, pc_solver *solver, pc_search *search) {
  const int count = (int)window->count, most = (int)s->most_iterations;
  pc_node *nodes = search->chain.nodes;
  double readings;
  if (!pc_gauss_newton(s, window, solver, search, most)) return 0;
  const double cost = pc_cost(search, count, &readings);
  if (!search->set.active || cost <= readings + 2 * sqrt(2 * readings)) return 1;
  for (int k = 0; k < count; k++) {
    pc_copy(search->first_try[k], nodes[k].w, PC_POINT);
    for (int i = 0; i < PC_STATES; i++) {
      const double margin = pc_fmin(sqrt(nodes[k].variance[i]), (s->high[i] - s->low[i]) / 2);
      nodes[k].w[i] = pc_clip(nodes[k].w[i], s->low[i] + margin, s->high[i] - margin);
    }
  }
  if (pc_gauss_newton(s, window, solver, search, most / 4) && pc_cost(search, count, &readings) < cost + 1e-3) return 1;
  for (int k = 0; k < count; k++) pc_copy(nodes[k].w, search->first_try[k], PC_POINT);
  return pc_gauss_newton(s, window, solver, search, most);
}
