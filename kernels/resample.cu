#include "common.cuh"

// One thread per pixel. `stack` is (channel, level, y, x): the image at rising blurs. `poses` is
// three planes: the step between samples along x and y, and the level. `result` is
// (channel, row of the patch, column of the patch, y, x).
extern "C" __global__ void __launch_bounds__(256, 4)
resample_patches(const float* __restrict__ stack, const float* __restrict__ poses,
                 float* __restrict__ result, int channels, int levels, int height, int width,
                 int size) {
    const Shape image{1, height, width}, shape{levels, height, width};
    const long long at = global_thread(), plane = image.pixels();
    if (at >= plane) return;
    const Point pixel = image.point(at);
    const float along_x = poses[at], along_y = poses[plane + at], level = poses[2 * plane + at];

    for (int sample = 0; sample < size * size; ++sample) {
        // Offsets, not positions, so that precision does not fall with the size of the image.
        const float row = float(sample / size - size / 2), column = float(sample % size - size / 2);
        const float dy = column * along_y + row * along_x, dx = column * along_x - row * along_y;
        const float z0 = floorf(level), y0 = floorf(dy), x0 = floorf(dx);
        const Point first = pixel + Point{int(z0), int(y0), int(x0)};
#pragma unroll 1
        for (int c = 0; c < channels; ++c) {
            float total = 0.0f;
#pragma unroll
            for (int corner = 0; corner < 8; ++corner) {
                const Point step{corner / 4, corner / 2 % 2, corner % 2};
                const float share = (step.z ? level - z0 : 1.0f - (level - z0)) *
                                    (step.y ? dy - y0 : 1.0f - (dy - y0)) *
                                    (step.x ? dx - x0 : 1.0f - (dx - x0));
                total += share * stack[c * shape.pixels() + shape.mirrored_index(first + step)];
            }
            result[((long long)c * size * size + sample) * plane + at] = total;
        }
    }
}
