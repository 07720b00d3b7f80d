// The window average for features without taps, such as jets. There are no sums to share, so each
// thread walks the window of one pixel, and the cache serves the candidates.
//
// Defined by the host: GUIDE_CHANNELS, VALUE_CHANNELS, WARPS, BLOCKS, CUTS_OFF.

#include "common.cuh"
#include "window.cuh"

// Takes the arguments of window_fused.cu. A tile is WARPS rows of WARP pixels.
extern "C" __global__ void __launch_bounds__(WARP * WARPS, BLOCKS)
window_pointwise(const float* __restrict__ guide, const float* __restrict__ values,
                 float* __restrict__ result, int depth, int height, int width, int first_z,
                 int result_depth, int first_tile, const float* __restrict__ patch_taps,
                 int radius_z, int own_radius_y, int own_radius_x, float falloff,
                 int other_radius_y, int other_radius_x, float other_falloff, float other_gain,
                 float slope, float intercept, float least_weight, float least_own_weight,
                 bool own_follows_best, float* __restrict__ totals) {
    const Shape shape{depth, height, width};
    const Shape tiles{depth, (height + WARPS - 1) / WARPS, (width + WARP - 1) / WARP};
    const Point place = tiles.point(first_tile + blockIdx.x);
    const Point pixel{first_z + place.z, place.y * WARPS + int(threadIdx.y),
                      place.x * WARP + int(threadIdx.x)};
    if (!shape.contains(pixel)) return;
    const long long at = shape.index(pixel), plane = shape.pixels();

    float own_guide[GUIDE_CHANNELS], own_values[VALUE_CHANNELS], differences[VALUE_CHANNELS] = {};
#pragma unroll
    for (int c = 0; c < GUIDE_CHANNELS; ++c) own_guide[c] = guide[c * plane + at];
#pragma unroll
    for (int c = 0; c < VALUE_CHANNELS; ++c) own_values[c] = values[c * plane + at];

    float weight_sum = 0.0f, best_weight = 0.0f;
    for (int dz = max(-radius_z, -pixel.z); dz <= min(radius_z, depth - 1 - pixel.z); ++dz) {
        const PlaneWindow window =
            in_plane(dz, {own_radius_y, own_radius_x, falloff, 1.0f},
                     {other_radius_y, other_radius_x, other_falloff, other_gain});
        const int last_dy = min(window.radius_y, height - 1 - pixel.y);
        for (int dy = max(-window.radius_y, -pixel.y); dy <= last_dy; ++dy) {
#pragma unroll 1
            for (int dx = -window.radius_x; dx <= window.radius_x; ++dx) {
                if (dz == 0 && dy == 0 && dx == 0) continue;
                // Lanes beyond the border stay in step with the others, and weigh nothing.
                const int x = min(max(pixel.x + dx, 0), width - 1);
                const long long there = shape.index({pixel.z + dz, pixel.y + dy, x});
                const float* entry = guide + there;
                float distance = 0.0f;
#pragma unroll
                for (int c = 0; c < GUIDE_CHANNELS; ++c, entry += plane) {
                    const float difference = *entry - own_guide[c];
                    distance += difference * difference;
                }
                float weight = weigh(distance, slope, intercept);
                if (CUTS_OFF) weight = cut_off(weight, least_weight);
                weight *= x == pixel.x + dx ? window.gain_at(dy, dx) : 0.0f;
                weight_sum += weight;
                best_weight = fmaxf(best_weight, weight);
#pragma unroll
                for (int c = 0; c < VALUE_CHANNELS; ++c) {
                    differences[c] += weight * (values[c * plane + there] - own_values[c]);
                }
            }
        }
    }

    if (totals) {
        totals[at] = weight_sum;
        totals[plane + at] = best_weight;
    }
    const float total = weight_sum + own_weight(best_weight, least_own_weight, own_follows_best);
#pragma unroll
    for (int c = 0; c < VALUE_CHANNELS; ++c) {
        result[shape.index({c * result_depth + place.z, pixel.y, pixel.x})] =
            own_values[c] + differences[c] / total;
    }
}
