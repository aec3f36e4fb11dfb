// Finding where runs of one label end, 64 voxels at a time and without a branch for each.

#include <cstddef>
#include <cstdint>

#if defined(__SSE2__) || defined(_M_X64)
#define RUNS_SSE2
#include <emmintrin.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

// Bit i says whether a[i] != b[i], for n up to 64.
static inline uint64_t unequal(const uint32_t* a, const uint32_t* b, std::ptrdiff_t n) {
    uint64_t bits = 0;
    std::ptrdiff_t i = 0;
#ifdef RUNS_SSE2
    auto equal = [&](std::ptrdiff_t at) {
        return _mm_cmpeq_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(a + at)),
                               _mm_loadu_si128(reinterpret_cast<const __m128i*>(b + at)));
    };
    for (; i + 16 <= n; i += 16) {
        __m128i bytes = _mm_packs_epi16(_mm_packs_epi32(equal(i), equal(i + 4)),
                                        _mm_packs_epi32(equal(i + 8), equal(i + 12)));
        bits |= static_cast<uint64_t>(_mm_movemask_epi8(bytes) ^ 0xFFFF) << i;
    }
#endif
    for (; i < n; ++i) bits |= static_cast<uint64_t>(a[i] != b[i]) << i;
    return bits;
}

// The index of the lowest set bit; there must be one.
static inline int lowest_bit(uint64_t bits) {
#ifdef _MSC_VER
    unsigned long index;
    _BitScanForward64(&index, bits);
    return static_cast<int>(index);
#else
    return __builtin_ctzll(bits);
#endif
}
