/* Vector arithmetic. Rows are padded with zeros to a multiple of 8, so no loop has a remainder. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define PC_UNUSED __attribute__((unused))
#else
#define PC_UNUSED
#endif

#if defined(__GNUC__) && !defined(PC_PLAIN_C)
#if defined(__AVX512F__)
#define PC_WIDTH 8
#elif defined(__AVX__)
#define PC_WIDTH 4
#else
#define PC_WIDTH 2
#endif
typedef double pc_vector __attribute__((vector_size(8 * PC_WIDTH), aligned(8), may_alias));
#define PC_INLINE static inline __attribute__((always_inline, unused))
#define PC_MODEL static __attribute__((noinline, unused))
#define PC_LOCAL static __attribute__((unused))
#else
#define PC_WIDTH 1
typedef double pc_vector;
#define PC_INLINE static inline PC_UNUSED
#define PC_MODEL PC_INLINE
#define PC_LOCAL PC_INLINE
#endif

#if defined(PC_SIMD_PRAGMAS) || defined(_OPENMP)
#define PC_SIMD _Pragma("omp simd")
#else
#define PC_SIMD
#endif

/* PC_WHOLE unrolls a short loop, and PC_UNROLL one over the states of a small model. With sanitizers, GCC
   warns of such hints, so only tuned builds get them. */
#if defined(__GNUC__) && defined(PC_SIMD_PRAGMAS)
#define PC_WHOLE _Pragma("GCC unroll 32")
#else
#define PC_WHOLE
#endif
#if PC_COLUMNS <= 16
#define PC_UNROLL PC_WHOLE
#else
#define PC_UNROLL
#endif

#if defined(PC_PRIVATE) /* exported sources have an interface of their own */
#define PC_EXPORT PC_LOCAL
#elif defined(_WIN32)
#define PC_EXPORT __declspec(dllexport)
#else
#define PC_EXPORT
#endif

/* glibc offers its vector functions only under -ffast-math, which would drop our NaN checks. */
#if defined(PC_LIBMVEC) && !defined(__clang__)
__attribute__((simd("notinbranch"))) double log(double), pow(double, double), sin(double), cos(double);
#if __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235
__attribute__((simd("notinbranch"))) double tan(double), tanh(double), atan(double), erf(double);
#endif
#endif

#define PC_AT(address) (*(pc_vector *)(address))
#define PC_PADDED(count) (((count) + 8) / 8 * 8) /* never zero */

PC_INLINE pc_vector pc_all(double value) {
  const pc_vector zero = {0};
  return value - zero;
}

PC_INLINE double pc_total(pc_vector v) {
#if PC_WIDTH == 8
  typedef double four __attribute__((vector_size(32)));
  const four h = (four){v[0], v[1], v[2], v[3]} + (four){v[4], v[5], v[6], v[7]};
#elif PC_WIDTH == 4
  const pc_vector h = v;
#endif
#if PC_WIDTH >= 4
  typedef double two __attribute__((vector_size(16)));
  const two q = (two){h[0], h[1]} + (two){h[2], h[3]};
  return q[0] + q[1];
#elif PC_WIDTH == 2
  return v[0] + v[1];
#else
  return v;
#endif
}

PC_INLINE double pc_dot(const double *a, const double *b, int n) {
  pc_vector even = PC_AT(a) * PC_AT(b), odd = pc_all(0.0);
  int l = PC_WIDTH;
  if (n == PC_WIDTH) return pc_total(even);
  for (; l + PC_WIDTH < n; l += 2 * PC_WIDTH) {
    odd += PC_AT(a + l) * PC_AT(b + l);
    even += PC_AT(a + l + PC_WIDTH) * PC_AT(b + l + PC_WIDTH);
  }
  if (l < n) odd += PC_AT(a + l) * PC_AT(b + l);
  return pc_total(even + odd);
}

/* out = a + factor b */
PC_INLINE void pc_add(double *out, const double *a, double factor, const double *b, int n) {
  for (int l = 0; l < n; l += PC_WIDTH) PC_AT(out + l) = PC_AT(a + l) + factor * PC_AT(b + l);
}

PC_INLINE void pc_scale(double *out, double factor, const double *a, int n) {
  for (int l = 0; l < n; l += PC_WIDTH) PC_AT(out + l) = factor * PC_AT(a + l);
}

PC_INLINE void pc_copy(double *out, const double *a, int n) { memcpy(out, a, (size_t)n * sizeof *a); }

PC_INLINE void pc_zero(double *out, int n) { memset(out, 0, (size_t)n * sizeof *out); }

PC_INLINE int pc_finite(const double *a, int n) {
  int bad = 0;
  for (int i = 0; i < n; i++) bad |= !(fabs(a[i]) < HUGE_VAL);
  return !bad;
}

PC_LOCAL void pc_sparse_product(int rows, const int *end, const int *entry, const int *column,
                                const double *a, const double *s, double *out, int n) {
  for (int i = 0; i < rows; i++, out += n) {
    pc_zero(out, n);
    for (int k = end[i]; k < end[i + 1]; k++) pc_add(out, out, a[entry[k]], s + column[k] * n, n);
  }
}

/* As in libm and CasADi, but without branches or calls. */
PC_INLINE double pc_fmin(double a, double b) { return ((a < b) | (b != b)) ? a : b; }
PC_INLINE double pc_fmax(double a, double b) { return ((a > b) | (b != b)) ? a : b; }
PC_INLINE double pc_sign(double a) { return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }

/* NaN stays NaN. */
PC_INLINE double pc_clip(double a, double low, double high) {
  a = a < low ? low : a;
  return a > high ? high : a;
}

PC_INLINE double pc_from_bits(uint64_t bits) {
  union { uint64_t bits; double value; } both = {bits};
  return both.value;
}

PC_INLINE uint64_t pc_to_bits(double value) {
  union { double value; uint64_t bits; } both = {value};
  return both.bits;
}

PC_INLINE double pc_pick(int condition, double a, double b) {
  const uint64_t mask = -(uint64_t)condition;
  return pc_from_bits((pc_to_bits(a) & mask) | (pc_to_bits(b) & ~mask));
}

/* exp(x) = 2^k exp(r), |r| < 0.35, to a few units in the last place. Inlined in a loop over lanes, it
   keeps the model in registers, where a call to a vector library would spill them all. */
PC_INLINE double pc_exp(double x) {
  const double shifted = x * 1.4426950408889634 + 6755399441055744.0, k = shifted - 6755399441055744.0;
  const double r = (x - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
  const double r2 = r * r, r4 = r2 * r2;
  const double low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
  const double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
  const double high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
  const double series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)));
  const double value = 2.0 * series * pc_from_bits((pc_to_bits(shifted) + 1022) << 52);
  return pc_pick(x < -707.0, 0.0, pc_pick(x > 709.78, HUGE_VAL, value));
}
