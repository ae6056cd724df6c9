/* Gauss-Newton iterations on the window, by multiple shooting. */

typedef struct {
  pc_chain chain;
  pc_active_set set;
  double base[PC_NODES][PC_VALUES], last_step[PC_NORMALS];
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

   Steps are measured in sds. Where they swing or creep, Aitken's rule finds the share of each to take. */
PC_LOCAL int pc_gauss_newton(const pc_settings *s, pc_state *window, pc_solver *solver, pc_search *search) {
  pc_chain *chain = &search->chain;
  const int count = (int)window->count;
  double share = 1.0;
  for (int iteration = 0; iteration < s->most_iterations; iteration++) {
    window->iterations += 1;
    if (!pc_linearise(s, window, solver, chain)) {
      if (!iteration) return 0;
      pc_move_nodes(s, search, count, share /= 4);
      continue;
    }
    pc_factor_chain(s, window, chain);
    if (!pc_bounded_step(s, chain, count, &search->set)) return 0;
    double largest = 0.0, along = 0.0, change = 0.0;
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
        last[i] = step[i];
      }
      pc_copy(search->base[k], node->w, PC_POINT);
    }
    if (!(change < HUGE_VAL)) return 0;
    if (largest <= s->tolerance * s->tolerance) return 1;
    if (iteration) share = along > 0 ? pc_fmin(share * along / change, iteration > 2 ? 4.0 : 1.0) : pc_fmin(2 * share, 1.0);
    pc_move_nodes(s, search, count, share);
  }
  return 0;
}
