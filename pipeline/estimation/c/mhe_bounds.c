/* The shortest v that keeps every node within its bounds, by Lawson and Hanson's active-set method on the
   dual. Each bound gives way by a trace, so that dependent ones, as on a constant, need no special care. */

#define PC_MOST_ACTIVE (PC_NODES * PC_STATES < 256 ? PC_NODES * PC_STATES : 256)

typedef struct {
  double v[PC_NORMALS], normal[PC_MOST_ACTIVE][PC_NORMALS];
  double gram[PC_MOST_ACTIVE][PC_MOST_ACTIVE], lower[PC_MOST_ACTIVE][PC_MOST_ACTIVE]; /* by slot; by rank */
  double need[PC_MOST_ACTIVE], force[PC_MOST_ACTIVE], trial[PC_MOST_ACTIVE];          /* by slot, slot, rank */
  int place[PC_MOST_ACTIVE], slot[PC_MOST_ACTIVE], active, factored;
  char is_active[PC_NORMALS];
} pc_active_set;

/* The place in `step` that lies most sds beyond a bound, or -1. `excess` is signed inward.

   A state that the model itself brings to rest on a bound overshoots by the integrator's error. With no
   drift to take that up, holding it back would bend everything else, so it is let be. */
PC_LOCAL int pc_worst_place(const pc_settings *s, const pc_chain *chain, int count, const char *is_active, double *excess) {
  int place = -1;
  double worst = 1.0;
  for (int k = 0; k < count; k++)
    for (int i = 0; i < PC_STATES; i++) {
      const double x = chain->nodes[k].w[i] + chain->step[k * PC_COLUMNS + i];
      if (!(x < s->low[i] || x > s->high[i]) || is_active[k * PC_COLUMNS + i]) continue;
      const double inward = pc_clip(x, s->low[i], s->high[i]) - x;
      const double size = fabs(inward) / (1e-9 * s->scale[i] + 1e-7 * sqrt(chain->nodes[k].variance[i]));
      if (k && fabs(inward) < s->slack[i] && s->window_drift[i] * chain->nodes[k].root_dt < s->slack[i]) continue;
      if (size > worst) worst = size, place = k * PC_COLUMNS + i, *excess = inward;
    }
  return place;
}

/* The forces that hold all active bounds exactly, into `trial`. */
PC_LOCAL void pc_solve_active(pc_active_set *set) {
  for (int a = set->factored; a < set->active; a++)
    for (int b = 0; b <= a; b++) {
      double rest = set->gram[set->slot[a]][set->slot[b]];
      for (int c = 0; c < b; c++) rest -= set->lower[a][c] * set->lower[b][c];
      set->lower[a][b] = b < a ? rest / set->lower[b][b] : sqrt(rest);
    }
  set->factored = set->active;
  for (int a = 0; a < set->active; a++) {
    double rest = set->need[set->slot[a]];
    for (int b = 0; b < a; b++) rest -= set->lower[a][b] * set->trial[b];
    set->trial[a] = rest / set->lower[a][a];
  }
  for (int a = set->active - 1; a >= 0; a--) {
    for (int b = a + 1; b < set->active; b++) set->trial[a] -= set->lower[b][a] * set->trial[b];
    set->trial[a] /= set->lower[a][a];
  }
}

/* Move the forces to their solution, and let go of each bound that would have to pull. */
PC_LOCAL void pc_settle_forces(pc_active_set *set) {
  for (;;) {
    int leaving = -1;
    double share = 1.0;
    pc_solve_active(set);
    for (int a = 0; a < set->active; a++) {
      const double force = set->force[set->slot[a]], reach = force / (force - set->trial[a]);
      if (set->trial[a] < 0 && reach < share) share = reach, leaving = a;
    }
    for (int a = 0; a < set->active; a++) set->force[set->slot[a]] += share * (set->trial[a] - set->force[set->slot[a]]);
    if (leaving < 0) return;
    const int freed = set->slot[leaving];
    for (int a = leaving + 1; a < set->active; a++) set->slot[a - 1] = set->slot[a];
    set->slot[--set->active] = freed, set->factored = leaving, set->is_active[set->place[freed]] = 0;
  }
}

/* Fill in the chain's steps. Returns 0 if too many bounds are active. */
PC_LOCAL int pc_bounded_step(const pc_settings *s, pc_chain *chain, int count, pc_active_set *set) {
  const int length = count * PC_COLUMNS;
  set->active = set->factored = 0;
  memset(set->is_active, 0, sizeof set->is_active);
  for (int a = 0; a < PC_MOST_ACTIVE; a++) set->slot[a] = a;
  for (int round = 0; round < 8 * PC_MOST_ACTIVE; round++) {
    double excess = 0.0;
    pc_zero(set->v, length);
    for (int a = 0; a < set->active; a++) pc_add(set->v, set->v, set->force[set->slot[a]], set->normal[set->slot[a]], length);
    pc_expand(chain, count, set->v);
    const int place = pc_worst_place(s, chain, count, set->is_active, &excess);
    if (place < 0 || set->active == PC_MOST_ACTIVE) return place < 0;
    const int slot = set->slot[set->active++];
    const double give = 1e-9 * s->scale[place % PC_COLUMNS];
    double *normal = set->normal[slot];
    pc_gradient(chain, count, place / PC_COLUMNS, place % PC_COLUMNS, normal);
    if (excess < 0) pc_scale(normal, -1.0, normal, length);
    for (int a = 0; a < set->active; a++)
      set->gram[slot][set->slot[a]] = set->gram[set->slot[a]][slot] = pc_dot(normal, set->normal[set->slot[a]], length);
    set->gram[slot][slot] += 1e-10 * set->gram[slot][slot] + give * give;
    set->need[slot] = fabs(excess) + pc_dot(normal, set->v, length), set->force[slot] = 0.0;
    set->place[slot] = place, set->is_active[place] = 1;
    pc_settle_forces(set);
  }
  return 0;
}
