// Makes the table that `_backends/block_table.py` defines. The host defines the constants of that
// module and of `level_table.py`, with the shares of flat and plain blocks in percent.
//
// A *pair* is a channel of an item with one choice of its partner. `fields` is (pair, field,
// block). A block's fields are the table's columns for each half, and then those below.

#include "common.cuh"
#include "pixels.cuh"

enum Field { IS_USABLE = 2 * COLUMNS, PLACE, ROUGHNESS, RANKS = ROUGHNESS + 2, FIELDS = RANKS + 4 };
constexpr int PER_HALF = BANDS + 3, MOST_PIXELS = 512;
constexpr int DESCRIBING_THREADS = 128;

// The fields of one block.
template <typename Float>
struct Column {
    Float* first;
    int count;

    __device__ Column(Float* fields, long long pair, int block, int count)
        : first(fields + pair * FIELDS * count + block), count(count) {}

    __device__ Float& operator[](int field) const { return first[field * count]; }
};

// What needs no cosines.
struct Moments {
    bool is_present, is_blank;
    float level, clipped, skewness, kurtosis;
};

// A warp takes a block's level off it.
__device__ __forceinline__ Moments warp_centre(float* values, int pixels, const float* weights,
                                               float largest, float low_limit, float high_limit) {
    float level = 0.0f, missing = 0.0f, lowest = largest, highest = -largest, clipped = 0.0f;
#pragma unroll 1
    for (int k = threadIdx.x % WARP; k < pixels; k += WARP) {
        missing += !(fabsf(values[k]) < largest);
        clipped += values[k] <= low_limit || values[k] >= high_limit;
        lowest = fminf(lowest, values[k]), highest = fmaxf(highest, values[k]);
        level += values[k] * weights[k];
    }
    level = lanes_sum<WARP>(level);
    const float range = lanes_max<WARP>(highest) + lanes_max<WARP>(-lowest);
    float second = 0.0f, third = 0.0f, fourth = 0.0f;
#pragma unroll 1
    for (int k = threadIdx.x % WARP; k < pixels; k += WARP) {
        values[k] -= level;
        const float scaled = values[k] / range;  // Or the powers would leave the range of floats.
        const float square = scaled * scaled * weights[k];
        second += square, third += square * scaled, fourth += square * scaled * scaled;
    }
    second = lanes_sum<WARP>(second);
    const bool is_present = lanes_sum<WARP>(missing) == 0.0f;
    const float skewness = lanes_sum<WARP>(third) / (second * sqrtf(second));
    return {is_present,
            is_present && range == 0.0f,
            level,
            lanes_sum<WARP>(clipped) / pixels,
            fminf(fmaxf(skewness, -MOST_SKEWNESS), MOST_SKEWNESS),
            fminf(lanes_sum<WARP>(fourth) / (second * second), MOST_KURTOSIS)};
}

struct Layer {
    Pixels pixels;
    Grid grid;  // It counts blocks, but lists the positions of all their pixels.

    __device__ double value(int channel, int block, Shape sides, int pixel) const {
        const int row = pixel / sides.width, strip = block / grid.width;
        return pixels.value(channel,
                            {grid.z[strip / grid.height * sides.depth + row / sides.height],
                             grid.y[strip % grid.height * sides.height + row % sides.height],
                             grid.x[block % grid.width * sides.width + pixel % sides.width]});
    }
};

// One block of threads per pair and block of pixels. `layers` is (item, view, partners): the item,
// and then its repeats. `levels` is the table of levels, with this many columns. Where a view has
// fewer than `count` blocks, the rest are missing.
extern "C" __global__ void __launch_bounds__(DESCRIBING_THREADS, 8) describe_blocks(
    const Layer* __restrict__ layers, int views, int partners, int channels, int count,
    const double* __restrict__ levels, int columns, int depth, int height, int width,
    const float* __restrict__ cosines, const float* __restrict__ weights,
    const float* __restrict__ shares, float largest, double rounding, float* __restrict__ fields,
    float* __restrict__ figures) {
    __shared__ float values[2][2][MOST_PIXELS];  // Passes go back and forth; each has a whole pair.
    __shared__ Moments moments[2];
    __shared__ float limits[2];  // Values count as clipped from here on.
    const int pair = blockIdx.x / count, block = blockIdx.x % count;
    const int channel = pair % channels, choice = pair / channels % partners;
    const int view = pair / channels / partners, pixels = depth * height * width, me = threadIdx.x;

    const double* row = levels + (long long)(view / views) * columns;
    const double origin = row[MEDIAN], span = row[HIGH] - row[LOW];  // As in `origin_and_unit`.
    const double unit = span > 0 ? span : origin == 0 ? 1 : fabs(origin);
    const Layer* own = layers + view * partners;
    const Shape sides{depth, height, width};
#pragma unroll 1
    for (int n = me; n < 2 * pixels; n += DESCRIBING_THREADS) {
        const int which = n >= pixels, k = n - which * pixels;
        values[0][which][k] = largest;
        if (block >= own->grid.points()) continue;
        const int source = which && !choice ? (channel + 1) % channels : channel;
        const double value = own->value(source, block, sides, k);
        const double less = which && choice ? own[choice].value(channel, block, sides, k) : origin;
        values[0][which][k] = float((value - less) / unit);
    }
    if (me < 2) {
        const double end = (row[me ? HIGHEST : LOWEST] - origin) / unit;
        limits[me] = float(me ? end - rounding : end + rounding);
    }
    __syncthreads();
    if (me < 2 * WARP) {
        const Moments found =
            warp_centre(values[0][me / WARP], pixels, weights, largest, limits[0], limits[1]);
        if (me % WARP == 0) moments[me / WARP] = found;
    }

    const int pitch = max(depth, max(height, width));
#pragma unroll 1
    for (int axis = 0, stride = pixels; axis < 3; ++axis) {
        const int side = axis == 0 ? depth : axis == 1 ? height : width;
        stride /= side;
        __syncthreads();
#pragma unroll 1
        for (int n = me; n < 2 * pixels; n += DESCRIBING_THREADS) {
            const int which = n >= pixels, at = n - which * pixels, order = at / stride % side;
            const float* source = &values[axis % 2][which][at - order * stride];
            const float* cosine = cosines + (axis * pitch + order) * pitch;
            float total = 0.0f;
#pragma unroll 1
            for (int k = 0; k < side; ++k) total += source[k * stride] * cosine[k];
            values[1 - axis % 2][which][at] = total;
        }
    }
    __syncthreads();
    if (me >= WARP) return;

    // The first lanes each take a half and a band or axis.
    const int half = me / PER_HALF, band = me % PER_HALF, first = half * COLUMNS;
    float energy = 0.0f, product = 0.0f, partner_energy = 0.0f;
    for (int k = 0; k < pixels && half < 2; ++k) {
        const float share = shares[k * 2 * PER_HALF + me], mine = values[1][0][k],
                    theirs = values[1][1][k];
        energy += share * mine * mine, product += share * mine * theirs;
        partner_energy += share * theirs * theirs;
    }
    float roughness = energy;
#pragma unroll
    for (int k = 1; k < ROUGH_BANDS; ++k) roughness += __shfl_down_sync(WHOLE_WARP, energy, k);
    const float both_halves = energy + __shfl_down_sync(WHOLE_WARP, energy, PER_HALF);
    if (half >= 2) return;
    const Moments &mine = moments[0], &theirs = moments[1];
    const bool is_usable = mine.is_present && theirs.is_present && !mine.is_blank;
    if (choice == 0 && me < BLOCK_FIGURES) {
        const long long first_figure = ((long long)view * channels + channel) * BLOCK_FIGURES;
        figures[(first_figure + (me + 1) % BLOCK_FIGURES) * count + block] =
            !is_usable ? 0.0f : me < BANDS ? both_halves / 2 : mine.level;
    }
    const Column<float> result(fields, pair, block, count);
    result[first + ENERGY + band] = energy;
    if (band < BANDS) {
        result[first + PLAIN_ENERGY + band] = energy;
        result[first + SHARED_ENERGY + band] = product;
        result[first + PARTNER_ENERGY + band] = partner_energy;
    }
    if (band > 0) return;
    result[ROUGHNESS + 1 - half] = roughness;  // Each half is chosen by the other.
    result[first + BLANKS] = mine.is_blank, result[first + PARTNER_BLANKS] = theirs.is_blank;
    result[first + LEVEL] = mine.level, result[first + PARTNER_LEVEL] = theirs.level;
    result[first + CLIPPED] = mine.clipped;
    result[first + SKEWNESS] = mine.skewness, result[first + KURTOSIS] = mine.kurtosis;
    if (half == 0) result[IS_USABLE] = is_usable;
}

// One warp per pair and block. A block's place is where it lies among the bins, by the rank of its
// brightness; one that is left out lies in none.
extern "C" __global__ void place_blocks(int pairs, int count, float* fields) {
    const long long warp = global_thread() / WARP, pair = warp / count;
    if (pair >= pairs) return;
    const Column<float> own(fields, pair, int(warp % count), count);
    const float level = own[LEVEL];
    float usable = 0.0f, darker = 0.0f;
    for (int n = threadIdx.x % WARP; n < count; n += WARP) {
        const Column<float> other(fields, pair, n, count);
        usable += other[IS_USABLE];
        darker += other[IS_USABLE] * (float(other[LEVEL] < level) + float(other[LEVEL] <= level));
    }
    const float angle = acosf(1.0f - lanes_sum<WARP>(darker) / lanes_sum<WARP>(usable));
    const float place = fminf(fmaxf(angle * (BINS / 3.14159265f) - 0.5f, 0.0f), BINS - 1.0f);
    if (threadIdx.x % WARP == 0) own[PLACE] = own[IS_USABLE] != 0.0f ? place : -2.0f;
}

__device__ __forceinline__ float membership(float place, int bin) {
    return fmaxf(1.0f - fabsf(place - bin), 0.0f);
}

// One warp per pair and block. A block lies in two bins, an even one and an odd one. In each, and
// for each half, its rank is the percentage of the bin that is flatter.
extern "C" __global__ void rank_blocks(int pairs, int count, float* fields) {
    const long long warp = global_thread() / WARP, pair = warp / count;
    if (pair >= pairs) return;
    const Column<float> own(fields, pair, int(warp % count), count);
    const float rough[2] = {own[ROUGHNESS], own[ROUGHNESS + 1]};
    const int lower = max(int(own[PLACE]), 0);
#pragma unroll 1
    for (int bin = lower; bin < lower + 2; ++bin) {
        float all = 0.0f, flatter[2] = {};
        for (int n = threadIdx.x % WARP; n < count; n += WARP) {
            const Column<float> other(fields, pair, n, count);
            const float weight = membership(other[PLACE], bin);
            all += weight;
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                if (other[ROUGHNESS + half] < rough[half]) flatter[half] += weight;
            }
        }
        all = lanes_sum<WARP>(all);
#pragma unroll
        for (int half = 0; half < 2; ++half) {
            const float percent = 100.0f * lanes_sum<WARP>(flatter[half]) / all;
            if (threadIdx.x % WARP == 0) own[RANKS + bin % 2 * 2 + half] = percent;
        }
    }
}

// One warp per number of the table, which is (pair, bin, column).
extern "C" __global__ void pool_blocks(int pairs, int count, const float* __restrict__ fields,
                                       float* __restrict__ table) {
    const long long warp = global_thread() / WARP, pair = warp / (BINS * COLUMNS);
    if (pair >= pairs) return;
    const int bin = int(warp / COLUMNS % BINS), column = int(warp % COLUMNS);
    const float last_percent = column < ENERGY ? PLAIN_PERCENT : FLAT_PERCENT;
    float total = 0.0f, weights = 0.0f;
#pragma unroll 1
    for (int block = threadIdx.x % WARP; block < count; block += WARP) {
        const Column<const float> own(fields, pair, block, count);
        const float member = membership(own[PLACE], bin);
        if (column < LEVEL) total += column == COUNT ? member : own[column];
        for (int half = 0; half < 2 && column >= LEVEL && member > 0.0f; ++half) {
            const float percent = own[RANKS + bin % 2 * 2 + half];
            const float weight = member * fmaxf(1.0f - percent / last_percent, 0.0f);
            weights += weight, total += weight * own[half * COLUMNS + column];
        }
    }
    total = lanes_sum<WARP>(total), weights = lanes_sum<WARP>(weights);
    if (threadIdx.x % WARP == 0) table[warp] = weights == 0.0f ? total : total / weights;
}
