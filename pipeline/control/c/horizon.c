/* Predictions over the horizon, and their slopes with respect to the planned inputs.

   The manipulated inputs are the last PC_MOVED states and stay constant, so the integrators' tangents
   cover them. Plans and outputs are in units of their typical sizes. Output j after step k is entry
   j * horizon + k.

   A step's tangents are taken with respect to its start, and chained afterwards. With PC_DIRECT, for many
   states and few planned inputs, they are with respect to the plan, and are carried from step to step. */

#define PC_PLANT (PC_STATES - PC_MOVED)
#define PC_TANGENTS (PC_ROOT + PC_OBSERVED * PC_COLUMNS)
#define PC_SEED (1.0 / 1048576) /* pc_observe looks a tangent's length inside a bound, so keep them short */
#define PC_QUICK_LEVELS 5

typedef struct {
  pc_solver solver;
  double c[PC_PADDED(PC_PREPARED)], w[2][PC_VALUES], first[PC_VALUES], y[PC_PADDED(PC_OBSERVED)], seed[PC_ROOT + 8];
} pc_model_work;

typedef struct {
  const pc_settings *s;
  pc_model_work *model;
  int steps, moves, stride, passes;
  int reach;       /* the steps that are predicted; outputs beyond are constant */
  int is_thorough; /* whether to cross a difficult step at any cost */
  double time;
  const double *point;
  double *tangents; /* of each step's end state and outputs, with respect to its start */
  double *carried;  /* twice PC_STATES rows: the slopes of the states before and after a step */
} pc_horizon;

PC_LOCAL void pc_begin_horizon(pc_horizon *h, const double *held) {
  pc_prepare(held, h->s->parameters, h->model->c);
  pc_zero(h->model->seed, PC_ROOT);
  for (int i = 0; !PC_DIRECT && i < PC_STATES; i++) h->model->seed[i * PC_COLUMNS + i] = PC_SEED * h->s->scale[i];
}

PC_LOCAL void pc_seed_from_plan(pc_horizon *h, int k) {
  double *seed = h->model->seed;
  const int first = (k < h->moves ? k : h->moves - 1) * PC_MOVED;
  pc_zero(seed, PC_ROOT);
  if (k) pc_copy(seed, h->tangents + (k - 1) * PC_TANGENTS, PC_PLANT * PC_COLUMNS);
  for (int j = 0; j < PC_MOVED; j++) seed[(PC_PLANT + j) * PC_COLUMNS + first + j] = PC_SEED * h->s->scale[PC_PLANT + j];
}

/* A plan that needs far more substeps than usual is mostly a wild one, and giving it up is much cheaper. */
PC_LOCAL int pc_cross(pc_horizon *h, double t, const double *w, double *next, double *root) {
  const pc_settings *s = h->s;
  pc_model_work *work = h->model;
  pc_solver *solver = &work->solver;
  if (h->is_thorough) return pc_advance(s, work->c, solver, t, s->step, w, work->seed, next, root);
  int implicit;
  const int count = pc_schedule(s, s->step, &implicit);
  for (int level = 0; level < (s->substeps != 0.0 && !implicit ? 1 : PC_QUICK_LEVELS); level++) {
    const double guard = s->guard * (1 << level);
    pc_copy(next, w, PC_POINT), pc_copy(root, work->seed, PC_ROOT);
    if (implicit ? pc_implicit(s, work->c, &solver->implicit_work, solver->trouble, t, s->step, count << level, guard, next, root)
                 : pc_explicit(s, work->c, &solver->explicit_work, solver->trouble, t, s->step, count << level, guard, next, root))
      return 1;
  }
  return 0;
}

/* The outputs under this plan, and each step's tangents. Returns the steps done before the model failed. */
PC_LOCAL int pc_predict(pc_horizon *h, const double *plan, double *outputs) {
  const pc_settings *s = h->s;
  pc_model_work *work = h->model;
  h->passes++;
  pc_copy(work->w[0], h->point, PC_POINT);
  for (int k = 0; k < h->reach; k++) {
    double *w = work->w[k % 2], *next = work->w[1 - k % 2], *root = h->tangents + k * PC_TANGENTS;
    const double t = h->time + k * s->step;
    for (int j = 0; k < h->moves && j < PC_MOVED; j++) w[PC_PLANT + j] = plan[k * PC_MOVED + j] * s->scale[PC_PLANT + j];
    if (PC_DIRECT) pc_seed_from_plan(h, k);
    if (!pc_cross(h, t, w, next, root)) return k;
    for (int i = 0; i < PC_PLANT; i++)
      if (pc_fmax(s->low[i] - next[i], next[i] - s->high[i]) > 1e-9 * s->scale[i]) pc_zero(root + i * PC_COLUMNS, PC_COLUMNS);
    pc_hold_to_bounds(s, next);
    if (!pc_observe(s, work->c, &work->solver, t + s->step, next, root, work->y, root + PC_ROOT)) return k;
    if (!k) pc_copy(work->first, next, PC_POINT);
    for (int j = 0; j < PC_OBSERVED; j++) outputs[j * h->steps + k] = work->y[j] / s->output_size[j];
  }
  for (int j = 0; j < PC_OBSERVED; j++)
    for (int k = h->reach; k < h->steps; k++) outputs[j * h->steps + k] = pc_clip(0.0, s->floor[j], s->ceiling[j]);
  return h->reach;
}

/* Chain the last prediction's tangents into one row of slopes for each output and step. */
PC_LOCAL void pc_condense(pc_horizon *h, double *slopes) {
  const int stride = h->stride, block = PC_STATES * stride;
  pc_zero(h->carried, block);
  pc_zero(slopes, PC_OBSERVED * h->steps * stride);
  for (int k = 0; k < h->reach; k++) {
    double *before = h->carried + k % 2 * block, *after = h->carried + (1 - k % 2) * block;
    const double *root = h->tangents + k * PC_TANGENTS;
    const int first = (k < h->moves ? k : h->moves - 1) * PC_MOVED;
    if (!PC_DIRECT) pc_zero(after, block);
    for (int i = PC_DIRECT ? PC_PLANT : 0; i < PC_PLANT + PC_OBSERVED; i++) {
      const int j = i - PC_PLANT;
      const double *tangent = j < 0 ? root + i * PC_COLUMNS : root + PC_ROOT + j * PC_COLUMNS;
      const double factor = 1.0 / (PC_SEED * (j < 0 ? h->s->scale[i] : h->s->output_size[j]));
      double *row = j < 0 ? after + i * stride : slopes + (j * h->steps + k) * stride;
      if (PC_DIRECT) {
        pc_scale(row, factor, tangent, stride);
        continue;
      }
      pc_combine(row, factor, tangent, 1, before, stride, PC_PLANT, 0, first + PC_MOVED);
      for (int m = 0; m < PC_MOVED; m++) row[first + m] += factor * tangent[PC_PLANT + m];
    }
  }
}
