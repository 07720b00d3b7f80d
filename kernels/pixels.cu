// The way into working units and back out, as `_backends/pixels.py` defines it.
//
// Each kernel takes a list of jobs on images of one shape, and has a thread for each of their
// pixels.

#include "common.cuh"
#include "pixels.cuh"
#include "refinement.cuh"

struct Reading {
    Pixels pixels;
    Units units;
    float* planes;
};

extern "C" __global__ void read_pixels(const Reading* __restrict__ jobs, int count, int channels,
                                       int depth, int height, int width) {
    const Shape shape{depth, height, width};
    const long long number = global_thread() / shape.pixels(),
                    at = global_thread() % shape.pixels();
    if (number >= count) return;
    const Reading job = jobs[number];
    const Point pixel = shape.point(at);
#pragma unroll 1
    for (int c = 0; c < channels; ++c) {
        const float value = float(job.units.value(job.pixels.value(c, pixel)));
        job.planes[c * shape.pixels() + at] = job.units.transformed(c, value);
    }
}

struct Prefilter {
    const float* planes;
    float* result;
    const float *taps, *gains;  // The gains may be null.
    float pivot, own_share, share_of_all;
    int radius, is_deep;  // The latter says whether z is blurred too.
};

// The blur is not split by axis, which is faster only for a few taps.
extern "C" __global__ void prefilter(const Prefilter* __restrict__ jobs, int count, int channels,
                                  int depth, int height, int width) {
    const Shape shape{depth, height, width};
    const long long number = global_thread() / shape.pixels(),
                    at = global_thread() % shape.pixels();
    if (number >= count) return;
    const Prefilter job = jobs[number];
    const Point pixel = shape.point(at);
    const int radius = job.radius, radius_z = job.is_deep ? radius : 0;
    float all = 0.0f;
#pragma unroll 1
    for (int c = 0; c < channels; ++c) {
        float total = 0.0f;
#pragma unroll 1
        for (int dz = -radius_z; dz <= radius_z; ++dz) {
#pragma unroll 1
            for (int dy = -radius; dy <= radius; ++dy) {
                const float* row = job.planes + c * shape.pixels() +
                                   shape.mirrored_index({pixel.z + dz, pixel.y + dy, 0});
                float across = 0.0f;
#pragma unroll 1
                for (int dx = -radius; dx <= radius; ++dx) {
                    across += job.taps[radius + dx] * row[mirror(pixel.x + dx, width)];
                }
                total += across * job.taps[radius + dy] * (radius_z ? job.taps[radius + dz] : 1.0f);
            }
        }
        if (job.gains) total = job.pivot + (total - job.pivot) * job.gains[c];
        job.result[c * shape.pixels() + at] = total;
        all += total;
    }
#pragma unroll 1
    for (int c = 0; c < channels && job.share_of_all != 0.0f; ++c) {
        float& value = job.result[c * shape.pixels() + at];
        value = job.own_share * value + job.share_of_all * all;
    }
}

// What a window kernel has summed; see window.cuh.
struct WindowSums {
    const float* tiles;
    float* totals;  // Receives the sum and the largest of each pixel's weights, unless it is null.
    float least_own_weight;
    int own_follows_best, layers, tile_height, tile_width, halo;

    // A pixel lies in its own tile, and in the halos of those above, below and to the left.
    __device__ float gather(int layer, Shape shape, Point p) const {
        const Shape grid{shape.depth, (shape.height - 1) / tile_height + 1,
                         (shape.width - 1) / tile_width + 1};
        const int rows = tile_height + 2 * halo, columns = tile_width + halo;
        const int last_row = min((p.y + halo) / tile_height, grid.height - 1);
        float total = 0.0f;
#pragma unroll 1
        for (int row = max(p.y - halo, 0) / tile_height; row <= last_row; ++row) {
#pragma unroll 1
            for (int column = max(p.x - halo, 0) / tile_width; column * tile_width <= p.x;
                 ++column) {
                const float* sums =
                    tiles + (grid.index({p.z, row, column}) * layers + layer) * rows * columns;
                total +=
                    sums[(p.y + halo - row * tile_height) * columns + p.x - column * tile_width];
            }
        }
        return total;
    }
};

struct Writing {
    const float* planes;  // The filtered values, or those that `sums` are yet to be applied to.
    long long plane_stride;
    WindowSums sums;  // Its tiles may be null.
    Change change;    // A refinement's.
    Units units;
    Pixels pixels, target;
    double lowest, highest;  // For integers.
    const int* channels;     // Those that are written.
    int count;
};

// The jobs are not marked `__restrict__`, or all their fields would be held in registers at once.
extern "C" __global__ void __launch_bounds__(256, 4) write_pixels(
    const Writing* jobs, int count, int channels, int depth, int height, int width) {
    const Shape shape{depth, height, width};
    const long long number = global_thread() / shape.pixels(),
                    at = global_thread() % shape.pixels();
    if (number >= count) return;
    const Writing& job = jobs[number];
    const WindowSums& sums = job.sums;
    const Point pixel = shape.point(at);
    float weight = 0.0f;
    if (sums.tiles) {
        float best = 0.0f;
#pragma unroll 1
        for (int layer = sums.layers - 1; layer >= channels; --layer) {
            best = weight, weight = sums.gather(layer, shape, pixel);
        }
        if (sums.totals) sums.totals[at] = weight, sums.totals[shape.pixels() + at] = best;
        weight += own_weight(best, sums.least_own_weight, sums.own_follows_best);
    }
#pragma unroll 1
    for (int n = 0; n < job.count; ++n) {
        const int c = job.channels[n];
        float filtered = job.planes[c * job.plane_stride + at];
        if (sums.tiles) filtered += sums.gather(c, shape, pixel) / weight;
        if (job.change.grids) filtered += job.change.at(c, pixel + job.change.lead);
        double result = job.units.transformed(c, filtered);
        if (!job.units.is_exact) {
            const double before = job.pixels.value(c, pixel);
            result = before + (result - float(job.units.value(before))) / job.units.scale;
        }
        if (job.target.kind != FLOATING) result = fmin(fmax(rint(result), job.lowest), job.highest);
        job.target.set(c, pixel, result);
    }
}

struct Copying {
    Pixels source, target;
};

extern "C" __global__ void copy_pixels(const Copying* __restrict__ jobs, int count, int channels,
                                       int depth, int height, int width) {
    const Shape shape{depth, height, width};
    const long long number = global_thread() / shape.pixels();
    if (number >= count) return;
    const Copying job = jobs[number];
    const Point pixel = shape.point(global_thread() % shape.pixels());
#pragma unroll 1
    for (int c = 0; c < channels; ++c) job.target.set_bits(c, pixel, job.source.bits(c, pixel));
}
