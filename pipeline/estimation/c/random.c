/* Counter-based random numbers (see draws.py): each depends only on the seed, the row, the stream and its
   own index, so lanes and threads can draw in any order. */

#define PC_GOLDEN UINT64_C(0x9E3779B97F4A7C15)

PC_INLINE uint64_t pc_mix(uint64_t z) {
  z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
  z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
  return z ^ (z >> 31);
}

PC_INLINE uint64_t pc_key(double seed, double row, int stream) {
  return pc_mix(pc_mix((uint64_t)seed + PC_GOLDEN) + PC_GOLDEN * ((uint64_t)row * 8 + (uint64_t)stream));
}

PC_INLINE double pc_uniform(uint64_t key) { return (double)(key >> 11) / 9007199254740992.0; }

/* Two rows of PC_LANES standard normal numbers, by Box and Muller's method. The logarithm, sine and cosine
   are series over short ranges, which vectorise with any compiler. */
PC_LOCAL void pc_normals(uint64_t key, int pair, int first, double *restrict one, double *restrict other) {
  const uint64_t base = key + PC_GOLDEN * (((uint64_t)pair << 32) + (uint64_t)first), unit = pc_to_bits(1.0);
  PC_SIMD for (int l = 0; l < PC_LANES; l++) {
    const uint64_t bits = pc_mix(base + PC_GOLDEN * (uint64_t)l);
    /* u = 2^e m in (0, 1), with m within a factor sqrt(2) of 1 */
    const uint64_t u = pc_to_bits(pc_from_bits(unit | (bits >> 32 << 20) | 1 << 19) - 1.0);
    const uint64_t exponent = (u + UINT64_C(0x00095F619980C433)) >> 52;
    const double m = pc_from_bits(u - (exponent << 52) + unit);
    const double e = pc_from_bits(UINT64_C(0x4330000000000000) | exponent) - 4503599627371519.0;
    const double s = (m - 1) / (m + 1), q = s * s, q2 = q * q;
    const double series = (1 + q * (1.0 / 3)) + q2 * ((1.0 / 5 + q * (1.0 / 7)) +
                          q2 * ((1.0 / 9 + q * (1.0 / 11)) + q2 * (1.0 / 13 + q * (1.0 / 15))));
    other[l] = sqrt(-1.3862943611198906 * e - 4 * s * series);
  }
  PC_SIMD for (int l = 0; l < PC_LANES; l++) {
    const uint64_t bits = pc_mix(base + PC_GOLDEN * (uint64_t)l);
    /* an angle within a quarter turn, and two bits that pick the quarter */
    const double a = (pc_from_bits(unit | (bits & 0xFFFFFFFC) << 20) - 1.5) * 1.5707963267948966, b = a * a;
    const double sine = a + a * b * (-1.0 / 6 + b * (1.0 / 120 + b * (-1.0 / 5040 + b * (1.0 / 362880 +
                        b * (-1.0 / 39916800 + b * (1.0 / 6227020800))))));
    const double cosine = 1 + b * (-1.0 / 2 + b * (1.0 / 24 + b * (-1.0 / 720 + b * (1.0 / 40320 +
                          b * (-1.0 / 3628800 + b * (1.0 / 479001600))))));
    const double radius = pc_from_bits(pc_to_bits(other[l]) | bits << 63);
    one[l] = radius * (bits & 2 ? sine : cosine), other[l] = radius * (bits & 2 ? cosine : sine);
  }
}
