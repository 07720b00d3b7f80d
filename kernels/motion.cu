// Comparing and moving the blocks of a frame. Defined by the host: MOTION_BLOCK.

#include "common.cuh"

// MOTION_BLOCK lanes per shift, one for each column of its block. `shifts` is (candidate, row,
// column, (dy, dx)), and `count` is the number of them.
extern "C" __global__ void block_distances(const float* __restrict__ image,
                                           const float* __restrict__ other, int height, int width,
                                           const int* __restrict__ shifts, int rows, int columns,
                                           long long count, float* __restrict__ result) {
    const Shape shape{1, height, width};
    const long long wanted = global_thread() / MOTION_BLOCK;
    const long long at = min(wanted, count - 1);  // Spare lanes must still join the sum.
    const int lane = int(threadIdx.x) % MOTION_BLOCK;
    const Point block = Shape{1, rows, columns}.point(at % ((long long)rows * columns));
    const Point shift{0, shifts[2 * at], shifts[2 * at + 1]};
    float total = 0.0f;
    for (int y = 0; y < MOTION_BLOCK; ++y) {
        const Point pixel{0, block.y * MOTION_BLOCK + y, block.x * MOTION_BLOCK + lane};
        const float difference =
            other[shape.mirrored_index(pixel + shift)] - image[shape.mirrored_index(pixel)];
        total += difference * difference;
    }
    total = lanes_sum<MOTION_BLOCK>(total);
    if (lane == 0 && wanted < count) result[at] = total / (MOTION_BLOCK * MOTION_BLOCK);
}

// One thread per pixel of plane z of the stack. `moves` is (row, column, (dy, dx, is lost)).
extern "C" __global__ void move_blocks(const float* __restrict__ planes,
                                       const int* __restrict__ moves, int columns, int block,
                                       float far_away, float* __restrict__ stack, int channels,
                                       int depth, int height, int width, int z) {
    const Shape shape{1, height, width};
    const long long at = global_thread();
    if (at >= shape.pixels()) return;
    const Point pixel = shape.point(at);
    const int* move = moves + 3LL * ((long long)(pixel.y / block) * columns + pixel.x / block);
    const long long source = shape.mirrored_index(pixel + Point{0, move[0], move[1]});
    for (int c = 0; c < channels; ++c) {
        stack[(c * depth + z) * shape.pixels() + at] =
            move[2] ? far_away : planes[c * shape.pixels() + source];
    }
}
