// The window average one offset at a time, through maps in global memory. Much slower than
// window_fused.cu, but it takes any patch and any number of channels.
//
// A map covers the image and a margin of (margin_z, margin, margin) around it.

#include "common.cuh"

// One thread per element of the map.
extern "C" __global__ void square_differences(const float* __restrict__ guide,
                                              float* __restrict__ map, int channels, int depth,
                                              int height, int width, int margin_z, int margin,
                                              int dz, int dy, int dx) {
    const Shape shape{depth, height, width};
    const Shape map_shape{depth + 2 * margin_z, height + 2 * margin, width + 2 * margin};
    const long long at = global_thread();
    if (at >= map_shape.pixels()) return;
    const Point pixel = map_shape.point(at) + Point{-margin_z, -margin, -margin};
    const float* here = guide + shape.mirrored_index(pixel);
    const float* there = guide + shape.mirrored_index(pixel + Point{dz, dy, dx});
    float total = 0.0f;
    for (int c = 0; c < channels; ++c) {
        const float difference = there[c * shape.pixels()] - here[c * shape.pixels()];
        total += difference * difference;
    }
    map[at] = total;
}

// One thread per element of the map.
extern "C" __global__ void weigh_map(float* map, long long count, float slope, float intercept,
                                     float least_weight) {
    const long long at = global_thread();
    if (at < count) map[at] = cut_off(weigh(map[at], slope, intercept), least_weight);
}

// One thread per pixel. A pair shares its weight, so one map serves an offset and its opposite.
extern "C" __global__ void add_candidates(const float* __restrict__ map,
                                          const float* __restrict__ values,
                                          float* __restrict__ differences,
                                          float* __restrict__ weight_sums,
                                          float* __restrict__ best_weights, int channels, int depth,
                                          int height, int width, int margin_z, int margin, int dz,
                                          int dy, int dx, float gain) {
    const Shape shape{depth, height, width};
    const Shape map_shape{depth + 2 * margin_z, height + 2 * margin, width + 2 * margin};
    const long long at = global_thread();
    if (at >= shape.pixels()) return;
    const Point pixel = shape.point(at);
    for (int sign = -1; sign <= 1; sign += 2) {
        const Point candidate = pixel + Point{sign * dz, sign * dy, sign * dx};
        if (!shape.contains(candidate)) continue;
        const Point earlier = sign < 0 ? candidate : pixel;
        const float weight = gain * map[map_shape.index(earlier + Point{margin_z, margin, margin})];
        weight_sums[at] += weight;
        best_weights[at] = fmaxf(best_weights[at], weight);
        for (int c = 0; c < channels; ++c) {
            const float* plane = values + c * shape.pixels();
            differences[c * shape.pixels() + at] +=
                weight * (plane[shape.index(candidate)] - plane[at]);
        }
    }
}
