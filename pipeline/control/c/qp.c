/* min x'Hx / 2 + g'x + sum of penalty * violation, by the dual active-set method of Goldfarb and Idnani.

   The limited quantities are, in order: the n entries of x, the n differences x[i] - x[i - lag], and
   the products of x with `rows`. Quantity c has the sides 2c (low) and 2c + 1 (high).

   A hard limit has an endless penalty. A soft one's multiplier cannot pass its penalty: on reaching it
   the limit is given up, and turned round, so that it enters again if x comes back across it. */

typedef struct {
  int n, stride, lag, limits, taken;
  const double *rows;
  double *bound, *penalty, *force; /* `force` is the slope of each quantity's penalty at the solution */
  double *basis;                   /* rows J with J H J' = I; the first `taken` span the active normals */
  double *triangle;                /* row k is J times the k-th active normal */
  double *x, *projected, *direction, *shift, *spare, *multiplier;
  int *active, *sign, *is_taken;
} pc_qp;

/* out[from:to] += factor * sum of weights[k * gap] * rows[k]. `from` is a multiple of 8. */
PC_LOCAL void pc_combine(double *restrict out, double factor, const double *weights, int gap, const double *rows,
                         int stride, int count, int from, int to) {
  int l = from;
  for (; l + 2 * PC_WIDTH < to; l += 3 * PC_WIDTH) {
    pc_vector a = pc_all(0.0), b = a, c = a;
    for (int k = 0; k < count; k++) {
      const double weight = weights[k * gap], *row = rows + k * stride + l;
      a += weight * PC_AT(row), b += weight * PC_AT(row + PC_WIDTH), c += weight * PC_AT(row + 2 * PC_WIDTH);
    }
    PC_AT(out + l) += factor * a, PC_AT(out + l + PC_WIDTH) += factor * b, PC_AT(out + l + 2 * PC_WIDTH) += factor * c;
  }
  for (; l < to; l += PC_WIDTH) {
    pc_vector a = pc_all(0.0);
    for (int k = 0; k < count; k++) a += weights[k * gap] * PC_AT(rows + k * stride + l);
    PC_AT(out + l) += factor * a;
  }
}

/* The basis, as the inverse of H's Cholesky factor. Returns 0 unless H is positive definite. */
PC_LOCAL int pc_qp_factor(pc_qp *qp, const double *hessian) {
  const int n = qp->n, stride = qp->stride;
  for (int i = 0; i < n; i++) {
    double *upper = qp->triangle + i * stride, *inverse = qp->basis + i * stride;
    pc_copy(upper, hessian + i * stride, stride);
    pc_combine(upper, -1.0, qp->triangle + i, stride, qp->triangle, stride, i, i / 8 * 8, n);
    if (!(upper[i] > 1e-14 * hessian[i * stride + i] && upper[i] < HUGE_VAL)) return 0;
    const double pivot = 1.0 / sqrt(upper[i]);
    pc_scale(upper, pivot, upper, stride);
    pc_zero(inverse, stride);
    inverse[i] = pivot;
    pc_combine(inverse, -pivot, qp->triangle + i, stride, qp->basis, stride, i, 0, i);
  }
  return 1;
}

PC_INLINE double pc_quantity(const pc_qp *qp, int c, const double *x) {
  if (c < qp->n) return x[c];
  if (c < 2 * qp->n) return x[c - qp->n] - x[c - qp->n - qp->lag];
  return pc_dot(qp->rows + (c - 2 * qp->n) * qp->stride, x, qp->stride);
}

/* The side that x passes furthest among these quantities, or -1. */
PC_LOCAL int pc_most_violated(const pc_qp *qp, int from, int to, double *slack) {
  int worst = -1;
  *slack = -1e-11;
  for (int c = from; c < to; c++) {
    if (qp->is_taken[c] || (qp->bound[2 * c] == -HUGE_VAL && qp->bound[2 * c + 1] == HUGE_VAL)) continue;
    const double value = pc_quantity(qp, c, qp->x);
    for (int side = 2 * c; side < 2 * c + 2; side++) {
      const double room = qp->sign[side] * (value - qp->bound[side]);
      if (room < *slack) *slack = room, worst = side;
    }
  }
  return worst;
}

/* One reflection turns the free part of the new normal, of length `norm`, onto the next row of the basis. */
PC_LOCAL void pc_qp_take(pc_qp *qp, int side, double multiplier, double norm) {
  const int q = qp->taken++, stride = qp->stride;
  double *d = qp->projected, *column = qp->triangle + q * stride;
  const double length = d[q] < 0 ? -norm : norm;
  pc_zero(column, stride);
  pc_copy(column, d, q);
  column[q] = -length;
  d[q] += length;
  pc_add(qp->direction, qp->direction, length, qp->basis + q * stride, stride);
  const double factor = -1.0 / (length * d[q]);
  for (int i = q; i < qp->n; i++)
    pc_add(qp->basis + i * stride, qp->basis + i * stride, factor * d[i], qp->direction, stride);
  qp->active[q] = side, qp->multiplier[q] = multiplier, qp->is_taken[side / 2] = 1;
}

PC_LOCAL void pc_qp_drop(pc_qp *qp, int position) {
  const int q = --qp->taken, stride = qp->stride;
  qp->is_taken[qp->active[position] / 2] = 0;
  for (int k = position; k < q; k++) {
    pc_copy(qp->triangle + k * stride, qp->triangle + (k + 1) * stride, stride);
    qp->active[k] = qp->active[k + 1], qp->multiplier[k] = qp->multiplier[k + 1];
  }
  for (int k = position; k < q; k++) {
    double *pair = qp->triangle + k * stride + k, *row = qp->basis + k * stride;
    const double length = sqrt(pair[0] * pair[0] + pair[1] * pair[1]), c = pair[0] / length, s = pair[1] / length;
    pair[0] = length, pair[1] = 0.0;
    for (int j = k + 1; j < q; j++) {
      pair += stride;
      const double first = pair[0];
      pair[0] = c * first + s * pair[1], pair[1] = c * pair[1] - s * first;
    }
    for (int l = 0; l < stride; l += PC_WIDTH) {
      const pc_vector first = PC_AT(row + l), second = PC_AT(row + stride + l);
      PC_AT(row + l) = c * first + s * second, PC_AT(row + stride + l) = c * second - s * first;
    }
  }
}

/* Raise this side's multiplier until x meets it or it is given up. Active limits leave on the way. */
PC_LOCAL void pc_qp_enforce(pc_qp *qp, int side, double slack) {
  const int n = qp->n, stride = qp->stride;
  double *d = qp->projected, multiplier = 0.0;
  for (;;) {
    const int q = qp->taken;
    double spanned = 0.0, free_part = 0.0;
    for (int i = 0; i < n; i++) d[i] = qp->sign[side] * pc_quantity(qp, side / 2, qp->basis + i * stride);
    for (int i = 0; i < q; i++) spanned += d[i] * d[i];
    for (int i = q; i < n; i++) free_part += d[i] * d[i];
    const int is_independent = free_part > 1e-22 * spanned;
    pc_copy(qp->spare, d, stride);
    for (int k = q - 1; k >= 0; k--) {
      qp->shift[k] = qp->spare[k] / qp->triangle[k * stride + k];
      pc_add(qp->spare, qp->spare, -qp->shift[k], qp->triangle + k * stride, k);
    }
    const double to_meet = is_independent ? -slack / free_part : HUGE_VAL;
    double length = pc_fmin(to_meet, qp->penalty[side / 2] - multiplier);
    int leaving = -1;
    for (int k = 0; k < q; k++) {
      const double room = qp->shift[k] > 0 ? qp->multiplier[k] : qp->penalty[qp->active[k] / 2] - qp->multiplier[k];
      if (qp->shift[k] != 0.0 && room < length * fabs(qp->shift[k])) length = room / fabs(qp->shift[k]), leaving = k;
    }
    if (!(length < HUGE_VAL)) { /* the hard limits can always be met, so this is rounding */
      qp->is_taken[side / 2] = 1;
      return;
    }
    if (is_independent) {
      pc_zero(qp->direction, stride);
      pc_combine(qp->direction, 1.0, d + q, 1, qp->basis + q * stride, stride, n - q, 0, n);
      pc_add(qp->x, qp->x, length, qp->direction, stride);
      slack += length * free_part;
    }
    for (int k = 0; k < q; k++) qp->multiplier[k] -= length * qp->shift[k];
    multiplier += length;
    if (leaving < 0) {
      if (length == to_meet) pc_qp_take(qp, side, multiplier, sqrt(free_part));
      else qp->sign[side] *= -1;
      return;
    }
    if (qp->shift[leaving] < 0) qp->sign[qp->active[leaving]] *= -1;
    pc_qp_drop(qp, leaving);
  }
}

PC_INLINE int pc_is_given_up(const pc_qp *qp, int side) { return qp->sign[side] == (side % 2 ? 1 : -1); }

/* After pc_qp_factor, any number of times. Returns 0 if it does not end. */
PC_LOCAL int pc_qp_solve(pc_qp *qp, const double *gradient) {
  const int n = qp->n, stride = qp->stride;
  for (int c = 0; c < qp->limits; c++) qp->sign[2 * c] = 1, qp->sign[2 * c + 1] = -1, qp->is_taken[c] = 0;
  qp->taken = 0;
  for (int i = 0; i < n; i++) qp->projected[i] = pc_dot(qp->basis + i * stride, gradient, stride);
  pc_zero(qp->x, stride);
  pc_combine(qp->x, -1.0, qp->projected, 1, qp->basis, stride, n, 0, n);
  for (int round = 0;; round++) {
    double slack;
    int side = pc_most_violated(qp, 0, 2 * n, &slack);
    if (side < 0) side = pc_most_violated(qp, 2 * n, qp->limits, &slack);
    if (side < 0) break;
    if (round > 100 + 20 * qp->limits) return 0;
    pc_qp_enforce(qp, side, slack);
  }
  for (int c = 0; c < qp->limits; c++)
    qp->force[c] = pc_is_given_up(qp, 2 * c) ? -qp->penalty[c] : pc_is_given_up(qp, 2 * c + 1) ? qp->penalty[c] : 0.0;
  for (int k = 0; k < qp->taken; k++) qp->force[qp->active[k] / 2] -= qp->sign[qp->active[k]] * qp->multiplier[k];
  return pc_finite(qp->x, n);
}
