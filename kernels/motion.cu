// Finds and applies the motion between frames, as `_backends/motion.py` defines it. The host
// defines that module's whole numbers.

#include "common.cuh"

constexpr int THREADS = 256;

// A block of threads halves one square of the frame, 2^`scale` pixels wide, again and again. The
// levels lie one after another in `pyramid`. One pointer reads both that and the planes, so those
// are not `__restrict__`, which would make every load non-coherent.
extern "C" __global__ void __launch_bounds__(THREADS) shrink(const float* planes,
                                                             int channels, int height, int width,
                                                             int scale, int levels,
                                                             float* pyramid) {
    const int squares = ((width - 1) >> scale) + 1;
    const float* source = planes;
#pragma unroll 1
    for (int level = 1; level <= levels; ++level) {
        const Shape larger{1, height, width}, smaller{1, (height + 1) / 2, (width + 1) / 2};
        const int side = 1 << (scale - level);
        const Point corner{0, int(blockIdx.x) / squares * side, int(blockIdx.x) % squares * side};
#pragma unroll 1
        for (int n = threadIdx.x; n < side * side; n += THREADS) {
            const Point p = corner + Point{0, n / side, n % side};
            if (!smaller.contains(p)) continue;
            const int right = 2 * p.x + 1 < width, below = 2 * p.y + 1 < height ? width : 0;
            float total = 0.0f;
#pragma unroll 1
            for (int c = 0; c < channels; ++c) {
                const float* at = source + larger.index({c, 2 * p.y, 2 * p.x});
                total += (at[0] + at[below]) + (at[right] + at[below + right]);
            }
            pyramid[smaller.index(p)] = total / (4 * channels);
        }
        __syncthreads();
        source = pyramid, pyramid += smaller.pixels();
        height = smaller.height, width = smaller.width, channels = 1;
    }
}

struct Image {
    const float* values;
};

struct Shift {
    int dy, dx;
};

// The best of some candidates so far. The first has a bonus, and each further one a small handicap.
struct Choice {
    Shift shift;
    float score, least;

    __device__ void consider(int number, Shift candidate, float distance, float bonus,
                             float tie_break) {
        const float own_score = number ? distance * (1.0f + tie_break * number) : distance - bonus;
        if (number == 0 || own_score < score) shift = candidate, score = own_score;
        least = number ? fminf(least, distance) : distance;
    }
};

// MOTION_BLOCK lanes per block and other frame, one for each of its columns. `above` may be null.
// `steps` holds the STRANGE shifts, and then `step_count` around the guess.
extern "C" __global__ void __launch_bounds__(THREADS, 4) match_blocks(
    const float* __restrict__ image, const Image* __restrict__ others, int other_count, int height,
    int width, const int* __restrict__ above, const int* __restrict__ steps, int step_count,
    float noise, float bonus, float tie_break, float least_limit, float contrast_allowance,
    int* __restrict__ found) {
    const Shape shape{1, height, width};
    const Shape grid{other_count, (height - 1) / MOTION_BLOCK + 1, (width - 1) / MOTION_BLOCK + 1};
    const long long wanted = global_thread() / MOTION_BLOCK;
    const Point block = grid.point(min(wanted, grid.pixels() - 1));  // Spare lanes join the sums.
    const int lane = threadIdx.x % MOTION_BLOCK;
    const Point top{0, block.y * MOTION_BLOCK, block.x * MOTION_BLOCK + lane};
    float own[MOTION_BLOCK];
#pragma unroll
    for (int y = 0; y < MOTION_BLOCK; ++y)
        own[y] = image[shape.mirrored_index(top + Point{0, y, 0})];

    const auto distance_to = [&](const float* other, Shift shift) {
        const float* column = other + mirror(top.x + shift.dx, width);
        float total = 0.0f;
#pragma unroll
        for (int y = 0; y < MOTION_BLOCK; ++y) {
            const float difference = column[mirror(top.y + y + shift.dy, height) * width] - own[y];
            total += difference * difference;
        }
        return lanes_sum<MOTION_BLOCK>(total) / (MOTION_BLOCK * MOTION_BLOCK);
    };

    const float* other = others[block.z].values;
    const Shape parents{other_count, (grid.height + 1) / 2, (grid.width + 1) / 2};
    Choice guess{}, choice{};
#pragma unroll 1
    for (int n = 0; above && n <= PARENTS; ++n) {
        const int y =
            min(max(block.y / 2 + n / 2 % 2 * (block.y % 2 * 2 - 1), 0), parents.height - 1);
        const int x = min(max(block.x / 2 + n % 2 * (block.x % 2 * 2 - 1), 0), parents.width - 1);
        const int* parent = above + 3 * parents.index({block.z, y, x});
        const Shift shift = n < PARENTS ? Shift{2 * parent[0], 2 * parent[1]} : Shift{};
        guess.consider(n, shift, distance_to(other, shift), bonus, tie_break);
    }
    float strangeness = 0.0f;
#pragma unroll 1
    for (int n = -STRANGE; n < step_count; ++n, steps += 2) {
        const Shift around = n < 0 ? Shift{} : guess.shift;
        const Shift shift{around.dy + steps[0], around.dx + steps[1]};
        const float distance = distance_to(n < 0 ? image : other, shift);
        if (n < 0) strangeness += distance / STRANGE;
        if (n >= 0) choice.consider(n, shift, distance, bonus, tie_break);
    }
    const bool is_lost =
        choice.least > least_limit + contrast_allowance * fmaxf(strangeness - noise, 0.0f);
    if (lane < 3 && wanted < grid.pixels()) {
        found[3 * wanted + lane] = lane == 0   ? choice.shift.dy
                                   : lane == 1 ? choice.shift.dx
                                               : is_lost;
    }
}

struct Level {
    const int* found;
    int blocks;  // Of one frame.
    int most_lost;
};

// One block of threads per other frame. The finest level is the last.
extern "C" __global__ void __launch_bounds__(THREADS) settle_moves(const Level* __restrict__ levels,
                                                                   int level_count,
                                                                   int* __restrict__ moves) {
    __shared__ float lost_by_warp[THREADS / WARP];
    bool is_cut = false;
    for (int n = 0; n < level_count; ++n) {
        const Level level = levels[n];
        const int* found = level.found + 3LL * blockIdx.x * level.blocks;
        float lost = 0.0f;
        for (int at = threadIdx.x; at < 3 * level.blocks; at += THREADS)
            lost += found[at] * (at % 3 == 2);
        lost = lanes_sum<WARP>(lost);
        __syncthreads();
        if (threadIdx.x % WARP == 0) lost_by_warp[threadIdx.x / WARP] = lost;
        __syncthreads();
        lost = 0.0f;
        for (int warp = 0; warp < THREADS / WARP; ++warp) lost += lost_by_warp[warp];
        is_cut |= lost > level.most_lost;
        for (int at = threadIdx.x; at < 3 * level.blocks && n + 1 == level_count; at += THREADS) {
            moves[3LL * blockIdx.x * level.blocks + at] =
                at % 3 == 2 ? found[at] | is_cut : 2 * found[at];
        }
    }
}

struct Frame {
    const float* planes;
    const int* moves;  // Null if nothing moves.
};

// One thread per pixel of the stack.
extern "C" __global__ void move_blocks(const Frame* __restrict__ frames, bool keeps_lost,
                                       float far_away, float* __restrict__ stack, int channels,
                                       int depth, int height, int width) {
    const Shape shape{depth, height, width}, plane{1, height, width};
    if (global_thread() >= shape.pixels()) return;
    const Point pixel = shape.point(global_thread());
    const Frame frame = frames[pixel.z];
    Point from{0, pixel.y, pixel.x};
    bool is_lost = false;
    if (frame.moves) {
        const int columns = (width - 1) / MOVED_BLOCK + 1;
        const int* move =
            frame.moves + 3 * (pixel.y / MOVED_BLOCK * columns + pixel.x / MOVED_BLOCK);
        from = from + Point{0, move[0], move[1]}, is_lost = move[2] && !keeps_lost;
    }
    const float* source = frame.planes + plane.mirrored_index(from);
    for (int c = 0; c < channels; ++c) {
        stack[c * shape.pixels() + global_thread()] =
            is_lost ? far_away : source[c * plane.pixels()];
    }
}
