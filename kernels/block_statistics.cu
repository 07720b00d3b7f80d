// Makes the table that `_backends/block_table.py` defines. The host defines that module's
// constants, with the shares of flat and plain blocks in percent.
//
// Arrays are (channel, row, block), so a thread that walks down one block reads beside its
// neighbours. `fields` has the rows below.

#include "common.cuh"

enum Field { STATE, BRIGHTNESS, EXTREMES, THIRD, FOURTH, PLACE, ENERGIES };
constexpr int PER_HALF = BANDS + 3;
constexpr int PRODUCTS = ENERGIES + 2 * PER_HALF, RANKS = PRODUCTS + 2 * PER_HALF;
constexpr int FIELDS = RANKS + 4;
constexpr float MISSING = 0.0f, BLANK = 1.0f, VARIED = 2.0f;
constexpr int POOL_WARPS = 8;

// One column of an array of blocks.
template <typename Float>
struct Column {
    Float* first;
    int count;

    __device__ Column(Float* array, int channel, int rows, int block, int count)
        : first(array + (long long)channel * rows * count + block), count(count) {}

    __device__ Float& operator[](int row) const { return first[(long long)row * count]; }
};

__device__ __forceinline__ void transform(Column<float> source, const float* cosines, int pitch,
                                          int side, int stride, int pixels, Column<float> target) {
    for (int at = 0; at < pixels; ++at) {
        const int order = at / stride % side, first = at - order * stride;
        float total = 0.0f;
        for (int k = 0; k < side; ++k) total += source[first + k * stride] * cosines[order * pitch + k];
        target[at] = total;
    }
}

// One thread per block and channel. Fills `coefficients`, and the fields that need none.
extern "C" __global__ void block_cosines(const float* __restrict__ blocks, int channels, int count,
                                         int depth, int height, int width,
                                         const float* __restrict__ cosines, int pitch,
                                         const float* __restrict__ weights,
                                         float largest, float low_limit, float high_limit,
                                         float* scratch, float* coefficients,
                                         float* __restrict__ fields) {
    if (global_thread() >= (long long)channels * count) return;
    const int channel = int(global_thread() / count), block = int(global_thread() % count);
    const int pixels = depth * height * width;
    const Column<const float> values(blocks, channel, pixels, block, count);
    const Column<float> centred(scratch, channel, pixels, block, count);
    const Column<float> result(coefficients, channel, pixels, block, count);
    const Column<float> own(fields, channel, FIELDS, block, count);

    float state = VARIED, level = 0.0f, lowest = largest, highest = -largest;
    for (int k = 0; k < pixels; ++k) {
        if (!(fabsf(values[k]) < largest)) state = MISSING;
        lowest = fminf(lowest, values[k]);
        highest = fmaxf(highest, values[k]);
        level += values[k] * weights[k];
    }
    float extremes = 0.0f, second = 0.0f, third = 0.0f, fourth = 0.0f;
    for (int k = 0; k < pixels; ++k) {
        extremes += values[k] <= low_limit || values[k] >= high_limit;
        centred[k] = values[k] - level;
        // Scaled, or the powers would leave the range of floats.
        const float scaled = (values[k] - level) / (highest - lowest);
        const float square = scaled * scaled * weights[k];
        second += square;
        third += square * scaled;
        fourth += square * scaled * scaled;
    }
    own[STATE] = state == VARIED && lowest == highest ? BLANK : state;
    own[BRIGHTNESS] = level;
    own[EXTREMES] = extremes / pixels;
    own[THIRD] = fminf(fmaxf(third / (second * sqrtf(second)), -MOST_SKEWNESS), MOST_SKEWNESS);
    own[FOURTH] = fminf(fourth / (second * second), MOST_KURTOSIS);
    transform(centred, cosines, pitch, depth, height * width, pixels, result);
    transform(result, cosines + pitch * pitch, pitch, height, width, pixels, centred);
    transform(centred, cosines + 2 * pitch * pitch, pitch, width, 1, pixels, result);
}

// One thread per block and channel. Fills the other fields. A block's place is where it lies among
// the bins, by the rank of its brightness; one that is left out lies in none.
extern "C" __global__ void block_energies(const float* __restrict__ coefficients, int channels,
                                          int count, int pixels, int partner_step,
                                          const float* __restrict__ shares, float* fields) {
    if (global_thread() >= (long long)channels * count) return;
    const int channel = int(global_thread() / count), block = int(global_thread() % count);
    const int partner = (channel + partner_step) % channels;
    const Column<const float> mine(coefficients, channel, pixels, block, count);
    const Column<const float> theirs(coefficients, partner, pixels, block, count);
    const Column<float> own(fields, channel, FIELDS, block, count);
    for (int row = 0; row < 2 * PER_HALF; ++row) {
        float energy = 0.0f, product = 0.0f;
        for (int k = 0; k < pixels; ++k) {
            const float share = shares[row * pixels + k];
            if (share == 0.0f) continue;
            energy += share * mine[k] * mine[k];
            product += share * mine[k] * theirs[k];
        }
        own[ENERGIES + row] = energy;
        own[PRODUCTS + row] = product;
    }

    const float level = own[BRIGHTNESS];
    float usable = 0.0f, darker = 0.0f;
    bool is_usable = false;
    for (int n = 0; n < count; ++n) {
        const Column<float> other(fields, channel, FIELDS, n, count);
        if (other[STATE] != VARIED) continue;
        if (Column<float>(fields, partner, FIELDS, n, count)[STATE] == MISSING) continue;
        is_usable |= n == block;
        usable += 1.0f;
        darker += 0.5f * (float(other[BRIGHTNESS] < level) + float(other[BRIGHTNESS] <= level));
    }
    const float place = acosf(1.0f - 2.0f * darker / usable) * (BINS / 3.14159265f) - 0.5f;
    own[PLACE] = is_usable ? fminf(fmaxf(place, 0.0f), BINS - 1.0f) : -2.0f;
}

__device__ __forceinline__ float membership(float place, int bin) {
    return fmaxf(1.0f - fabsf(place - bin), 0.0f);
}

__device__ __forceinline__ float roughness(Column<const float> fields, int half) {
    float total = 0.0f;
#pragma unroll
    for (int band = 0; band < ROUGH_BANDS; ++band) total += fields[ENERGIES + half * PER_HALF + band];
    return total;
}

// One warp per block and channel. A block lies in two bins, an even one and an odd one. In each, and
// for each half, its rank is the percentage of the bin that is flatter in the other half.
extern "C" __global__ void rank_blocks(int channels, int count, float* fields) {
    const long long warp = global_thread() / WARP;
    if (warp >= (long long)channels * count) return;
    const int channel = int(warp / count);
    const Column<const float> own(fields, channel, FIELDS, int(warp % count), count);
    const float rough[2] = {roughness(own, 1), roughness(own, 0)};
    const int lower = max(int(own[PLACE]), 0);
    for (int bin = lower; bin < lower + 2; ++bin) {
        float all = 0.0f, flatter[2] = {};
        for (int n = threadIdx.x % WARP; n < count; n += WARP) {
            const Column<const float> other(fields, channel, FIELDS, n, count);
            const float weight = membership(other[PLACE], bin);
            if (weight == 0.0f) continue;
            all += weight;
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                if (roughness(other, 1 - half) < rough[half]) flatter[half] += weight;
            }
        }
        all = lanes_sum<WARP>(all);
#pragma unroll
        for (int half = 0; half < 2; ++half) {
            const float percent = 100.0f * lanes_sum<WARP>(flatter[half]) / all;
            const Column<float> ranks(fields, channel, FIELDS, int(warp % count), count);
            if (threadIdx.x % WARP == 0) ranks[RANKS + bin % 2 * 2 + half] = percent;
        }
    }
}

// POOL_WARPS warps per bin and channel, which sum their parts in a fixed order.
extern "C" __global__ void __launch_bounds__(POOL_WARPS * WARP, 4)
pool_blocks(const float* __restrict__ fields, int channels, int count, int partner_step,
            float* __restrict__ table) {
    constexpr int PLAIN_TOTAL = COLUMNS, FLAT_TOTAL = COLUMNS + 1, SUMS = COLUMNS + 2;
    __shared__ float parts[POOL_WARPS][SUMS];
    const int channel = blockIdx.x / BINS, bin = blockIdx.x % BINS;
    float sums[SUMS] = {};
#pragma unroll 1
    for (int block = threadIdx.x; block < count; block += POOL_WARPS * WARP) {
        const Column<const float> own(fields, channel, FIELDS, block, count);
        const Column<const float> partner(fields, (channel + partner_step) % channels, FIELDS, block, count);
        const float member = membership(own[PLACE], bin);
        sums[COUNT] += member;
        sums[BLANKS] += own[STATE] == BLANK;
#pragma unroll 1
        for (int half = 0; half < 2 && member > 0.0f; ++half) {
            const float percent = own[RANKS + bin % 2 * 2 + half];
            const float plain = member * fmaxf(1.0f - percent / PLAIN_PERCENT, 0.0f);
            const float flat = member * fmaxf(1.0f - percent / FLAT_PERCENT, 0.0f);
            const int energies = ENERGIES + half * PER_HALF, products = PRODUCTS + half * PER_HALF;
            sums[PLAIN_TOTAL] += plain;
            sums[FLAT_TOTAL] += flat;
            sums[LEVEL] += plain * own[BRIGHTNESS];
            sums[PARTNER_LEVEL] += plain * partner[BRIGHTNESS];
            sums[CLIPPED] += plain * own[EXTREMES];
            sums[SKEWNESS] += flat * own[THIRD];
            sums[KURTOSIS] += flat * own[FOURTH];
#pragma unroll
            for (int k = 0; k < PER_HALF; ++k) sums[ENERGY + k] += flat * own[energies + k];
#pragma unroll
            for (int band = 0; band < BANDS; ++band) {
                sums[PLAIN_ENERGY + band] += plain * own[energies + band];
                sums[SHARED_ENERGY + band] += flat * own[products + band];
                sums[PARTNER_ENERGY + band] += flat * partner[energies + band];
            }
        }
    }
#pragma unroll
    for (int column = 0; column < SUMS; ++column) {
        const float total = lanes_sum<WARP>(sums[column]);
        if (threadIdx.x % WARP == 0) parts[threadIdx.x / WARP][column] = total;
    }
    __syncthreads();
    const int column = threadIdx.x;
    if (column >= COLUMNS) return;
    float total = 0.0f, weight = 0.0f;
    for (int warp = 0; warp < POOL_WARPS; ++warp) {
        total += parts[warp][column];
        weight += parts[warp][column < ENERGY ? PLAIN_TOTAL : FLAT_TOTAL];
    }
    table[blockIdx.x * COLUMNS + column] = column < LEVEL || weight == 0.0f ? total : total / weight;
}
