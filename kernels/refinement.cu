// One level of the refinement; `_backends/numpy/refinement.py` has the formulas.
//
// A warp takes one block of one set of channels, and each lane two of its coefficients. It halves
// the planes as it reads them, so there is no pyramid in memory, and all else stays in registers.
//
// Constants: SIDE (8, or 4 for cubes), CHANNELS (of a set), VERSIONS (3 with a second opinion), and
// those of `_backends/refinement.py`.

#include "common.cuh"
#include "refinement.cuh"

constexpr bool IS_CUBE = SIDE == 4;
constexpr int DEPTH = IS_CUBE ? SIDE : 1, OWN = COEFFICIENTS / WARP, OPINIONS = VERSIONS - 2;
constexpr int FORWARD = 0, INVERSE = SIDE * SIDE, NEIGHBOURS = 2 * INVERSE, TAPER = 3 * INVERSE;

struct Shrinking {
    const float *pilot, *noisy, *opinion;
    const float* mixes;     // For each set, the mix and then its inverse.
    const float* networks;  // As `LevelNetworks.packed` makes them.
    const int* sizes;
    int network_length;
    Change coarser, change;
};

struct Level {
    const float* tables;  // The three matrices along an axis, and the taper.
    const int* grids;     // For each, its first corner and its number of blocks along each axis.
    int count, number;    // Of all the blocks, and of the level.
    Shape planes;
    Point start;  // Of the box, in the planes' pixels.
};

__device__ __forceinline__ int coefficient(int m) { return threadIdx.x % WARP + m * WARP; }

__device__ __forceinline__ Point in_block(int k) {
    return {k / (SIDE * SIDE), k / SIDE % SIDE, k % SIDE};
}

__device__ __forceinline__ float soft(float x) { return x / (1.0f + fabsf(x)); }
__device__ __forceinline__ float clipped(float x, float most) { return fminf(fmaxf(x, -most), most); }

// Gives the corner of the block with this number, and counts the grids before its own.
__device__ __forceinline__ Point find_block(const int* row, int number, int& grid) {
    for (; number >= row[3] * row[4] * row[5]; row += 6, ++grid) number -= row[3] * row[4] * row[5];
    const int line = number / row[5];
    return {row[0] + line / row[4] * DEPTH, row[1] + line % row[4] * SIDE,
            row[2] + number % row[5] * SIDE};
}

// Multiplies N blocks by a matrix along each of their axes.
template <int N>
__device__ __forceinline__ void along_axes(float (&blocks)[N][OWN], const float* matrix) {
#pragma unroll
    for (int stride = 1; stride < COEFFICIENTS; stride *= SIDE) {
        float sums[N][OWN] = {};
#pragma unroll
        for (int part = 0; part < OWN * OWN; ++part) {
            const int m = part / OWN, half = part % OWN, row = coefficient(m) / stride % SIDE;
            const int held = stride * SIDE == COEFFICIENTS ? half : m;
#pragma unroll 1  // Or the matrices would fill the registers.
            for (int j = half * SIDE / OWN; j < (half + 1) * SIDE / OWN; ++j) {
                const int lane = (coefficient(m) + (j - row) * stride) % WARP;
                const float weight = matrix[row * SIDE + j];
#pragma unroll
                for (int n = 0; n < N; ++n) {
                    sums[n][m] += weight * __shfl_sync(WHOLE_WARP, blocks[n][held], lane);
                }
            }
        }
#pragma unroll
        for (int n = 0; n < N * OWN; ++n) blocks[n / OWN][n % OWN] = sums[n / OWN][n % OWN];
    }
}

// The change of the coarser levels, interpolated linearly.
__device__ __forceinline__ float so_far(const Shrinking& job, int channel, Point p) {
    if (!job.coarser.grids) return 0.0f;
    const Shape box = job.change.box, coarse = job.coarser.box;
    const Point own{IS_CUBE ? (coarse.depth - box.depth / 2) / 2 + p.z / 2 : p.z,
                    (coarse.height - box.height / 2) / 2 + p.y / 2,
                    (coarse.width - box.width / 2) / 2 + p.x / 2};
    float total = 0.0f;
#pragma unroll 1
    for (int n = 0; n < (IS_CUBE ? 8 : 4); ++n) {
        const Point step{n / 4 * (p.z % 2 * 2 - 1), n / 2 % 2 * (p.y % 2 * 2 - 1),
                         n % 2 * (p.x % 2 * 2 - 1)};
        const float share = (step.z ? 0.25f : IS_CUBE ? 0.75f : 1.0f) * (step.y ? 0.25f : 0.75f) *
                            (step.x ? 0.25f : 0.75f);
        total += share * job.coarser.at(channel, own + step);
    }
    return total;
}

// The mean of the pilot over a pixel of the level, and how the other versions differ from it.
__device__ __forceinline__ void read_means(const Shrinking& job, const Level& level, int channel,
                                           Point p, float (&means)[VERSIONS]) {
    const int shift = level.number, side = 1 << shift, count = side << shift * (1 + IS_CUBE);
    const Point first = level.start + Point{IS_CUBE ? p.z * side : p.z, p.y * side, p.x * side};
#pragma unroll 1
    for (int n = 0; n < count; ++n) {
        const Point step{n >> 2 * shift, (n >> shift) & (side - 1), n & (side - 1)};
        const long long at =
            channel * level.planes.pixels() + level.planes.mirrored_index(first + step);
        const float pilot = job.pilot[at];
        means[0] += pilot, means[1] += job.noisy[at] - pilot;
        if (OPINIONS) means[VERSIONS - 1] += job.opinion[at] - pilot;
    }
#pragma unroll
    for (int v = 0; v < VERSIONS; ++v) means[v] /= count;
}

// Gives the change of each coefficient of one mixed channel. COLOUR is 1 for a chrominance.
template <int COLOUR>
__device__ __forceinline__ void shrink(const float (&spectra)[VERSIONS][OWN],
                                       const float (&luminance)[OWN], const float* first_network,
                                       const float* network, int units, const float* tables,
                                       float (&changes)[OWN]) {
    constexpr int FEATURES = 5 + 2 * COLOUR + 3 * OPINIONS, TERMS = 2 + COLOUR + OPINIONS;
    float features[FEATURES][OWN], terms[TERMS][OWN], near[2][OWN], guide[OWN], slope = 0.0f;
    if (COLOUR) {
        float energy = 0.0f;
#pragma unroll
        for (int m = 0; m < OWN; ++m) {
            const float scale = network[coefficient(m)];
            guide[m] = clipped(luminance[m] * scale, LARGEST_GUIDE);
            slope += guide[m] * (spectra[0][m] + spectra[1][m] / 2) * scale;
            energy += guide[m] * guide[m];
        }
        slope = lanes_sum<WARP>(slope) / (lanes_sum<WARP>(energy) + COLOUR_PRIOR);
    }
#pragma unroll
    for (int m = 0; m < OWN; ++m) {
        const float scale = network[coefficient(m)], prediction = COLOUR ? guide[m] * slope : 0.0f;
        const float r = clipped(spectra[1][m] * scale, LARGEST_RESIDUAL);
        const float s = soft(spectra[0][m] * scale - prediction);
        terms[0][m] = r, terms[1][m] = s;
        near[0][m] = features[0][m] = fabsf(s), near[1][m] = features[1][m] = r * r;
        features[2][m] = s * r;
        if constexpr (COLOUR) {
            terms[2][m] = soft(prediction);
            features[5][m] = fabsf(soft(luminance[m] * first_network[coefficient(m)]));
            features[6][m] = terms[2][m] * r;
        }
        if constexpr (OPINIONS) {
            const float q = terms[TERMS - 1][m] = soft(OPINION_GAIN * spectra[2][m] * scale);
            features[FEATURES - 3][m] = fabsf(q);
            features[FEATURES - 2][m] = q * r, features[FEATURES - 1][m] = q * s;
        }
    }
    along_axes(near, tables + NEIGHBOURS);
#pragma unroll
    for (int n = 0; n < 2 * OWN; ++n) features[3 + n / OWN][n % OWN] = near[n / OWN][n % OWN];

    const float *biases = network + 2 * COEFFICIENTS, *weights = biases + COEFFICIENTS * units;
    const float *of_means = weights + FEATURES * units, *gains = of_means + FEATURES * units;
    float block_bias = 0.0f;  // Each lane holds that of one unit.
#pragma unroll
    for (int f = 0; f < FEATURES; ++f) {
        const float mean = lanes_sum<WARP>(features[f][0] + features[f][1]) / COEFFICIENTS;
        block_bias += mean * of_means[f * units + min(coefficient(0), units - 1)];
    }
    changes[0] = changes[1] = 0.0f;
#pragma unroll 1
    for (int unit = 0; unit < units; ++unit) {
        const float shared = __shfl_sync(WHOLE_WARP, block_bias, unit);
#pragma unroll
        for (int m = 0; m < OWN; ++m) {
            float hidden = shared + biases[unit * COEFFICIENTS + coefficient(m)], pull = 0.0f;
#pragma unroll
            for (int f = 0; f < FEATURES; ++f) hidden += weights[f * units + unit] * features[f][m];
#pragma unroll
            for (int t = 0; t < TERMS; ++t) pull += gains[t * units + unit] * terms[t][m];
            changes[m] += fmaxf(hidden, 0.0f) * pull;
        }
    }
#pragma unroll
    for (int m = 0; m < OWN; ++m) changes[m] *= network[COEFFICIENTS + coefficient(m)];
}

extern "C" __global__ void __launch_bounds__(256, CHANNELS == 1 && !IS_CUBE ? 3 : 2)
shrink_blocks(const Shrinking* jobs, int count, int sets, const Level* levels) {
    const Level& level = *levels;
    const long long warp = global_thread() / WARP;
    if (warp >= (long long)count * sets * level.count) return;
    const int set = warp / level.count % sets;
    const Shrinking& job = jobs[warp / level.count / sets];
    int grid = 0;
    const Point corner = find_block(level.grids, warp % level.count, grid);
    const float* mix = job.mixes + 2 * CHANNELS * CHANNELS * set;

    float mixed[CHANNELS][VERSIONS][OWN] = {}, results[CHANNELS][OWN];
#pragma unroll
    for (int c = 0; c < CHANNELS; ++c) {
        float base = 0.0f;  // Differences from one pixel are exact where all are equal.
#pragma unroll
        for (int m = 0; m < OWN; ++m) {
            const Point p = corner + in_block(coefficient(m));
            float means[VERSIONS] = {};
            read_means(job, level, set * CHANNELS + c, p, means);
            const float earlier = so_far(job, set * CHANNELS + c, p);
            if (m == 0) base = __shfl_sync(WHOLE_WARP, means[0], 0);
            means[0] -= base;
            results[c][m] = grid ? 0.0f : earlier;  // The first grid passes it on.
#pragma unroll
            for (int n = 0; n < CHANNELS * VERSIONS; ++n) {
                const int to = n / VERSIONS, v = n % VERSIONS;
                mixed[to][v][m] += mix[to * CHANNELS + c] * (means[v] + (v ? -earlier : earlier));
            }
        }
    }

    float luminance[OWN] = {};
#pragma unroll
    for (int c = 0; c < CHANNELS; ++c) {
        along_axes(mixed[c], level.tables + FORWARD);
#pragma unroll
        for (int v = 0; v < VERSIONS; ++v) mixed[c][v][0] *= coefficient(0) > 0;  // The mean stays.
        float changes[1][OWN];
        const float* network = job.networks + c * job.network_length;
        if (c) {
            shrink<1>(mixed[c], luminance, job.networks, network, job.sizes[3 * c], level.tables, changes[0]);
        } else {
            shrink<0>(mixed[c], luminance, job.networks, network, job.sizes[0], level.tables, changes[0]);
            luminance[0] = mixed[0][0][0] + changes[0][0], luminance[1] = mixed[0][0][1] + changes[0][1];
        }
        along_axes(changes, level.tables + INVERSE);
#pragma unroll
        for (int n = 0; n < CHANNELS * OWN; ++n) {
            const int to = n / OWN, m = n % OWN;
            results[to][m] += mix[(CHANNELS + to) * CHANNELS + c] * changes[0][m] *
                              level.tables[TAPER + coefficient(m)];
        }
    }
#pragma unroll
    for (int n = 0; n < CHANNELS * OWN; ++n) {
        const Point p = corner + in_block(coefficient(n % OWN));
        *job.change.place(grid, set * CHANNELS + n / OWN, p) = results[n / OWN][n % OWN];
    }
}
