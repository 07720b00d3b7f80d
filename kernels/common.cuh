// Shared by every kernel. Arrays are C-contiguous planes: (channel, z, y, x).

[[maybe_unused]] constexpr int WARP = 32;
[[maybe_unused]] constexpr unsigned WHOLE_WARP = 0xffffffffu;

// Reflects about the first and the last pixel, as often as it takes.
__device__ __forceinline__ int mirror(int index, int length) {
    if (index >= 0 && index < length) return index;
    const int period = max(2 * length - 2, 1);
    index = abs(index) % period;
    return min(index, period - index);
}

struct Point {
    int z, y, x;
};

__device__ __forceinline__ Point operator+(Point a, Point b) {
    return {a.z + b.z, a.y + b.y, a.x + b.x};
}

struct Shape {
    int depth, height, width;

    __device__ long long pixels() const { return (long long)depth * height * width; }

    __device__ long long index(Point p) const {
        return ((long long)p.z * height + p.y) * width + p.x;
    }

    __device__ long long mirrored_index(Point p) const {
        return index({mirror(p.z, depth), mirror(p.y, height), mirror(p.x, width)});
    }

    __device__ Point point(long long index) const {
        const long long row = index / width;
        return {int(row / height), int(row % height), int(index % width)};
    }

    __device__ bool contains(Point p) const {
        return p.z >= 0 && p.z < depth && p.y >= 0 && p.y < height && p.x >= 0 && p.x < width;
    }
};

__device__ __forceinline__ long long global_thread() {
    return (long long)blockIdx.x * blockDim.x + threadIdx.x;
}

// The host folds h, the plateau and the change of base into a slope and an intercept.
__device__ __forceinline__ float weigh(float distance, float slope, float intercept) {
    return exp2f(fminf(fmaf(distance, slope, intercept), 0.0f));
}

__device__ __forceinline__ float cut_off(float weight, float least) {
    return weight < least ? 0.0f : weight;
}

__device__ __forceinline__ float own_weight(float best_weight, float least, bool follows_best) {
    return follows_best ? fmaxf(best_weight, least) : least;
}

// Over each aligned run of LANES lanes. The whole warp must call these together.
template <int LANES>
__device__ __forceinline__ float lanes_sum(float value) {
#pragma unroll
    for (int bit = 1; bit < LANES; bit *= 2) value += __shfl_xor_sync(WHOLE_WARP, value, bit);
    return value;
}

template <int LANES>
__device__ __forceinline__ float lanes_max(float value) {
#pragma unroll
    for (int bit = 1; bit < LANES; bit *= 2) {
        value = fmaxf(value, __shfl_xor_sync(WHOLE_WARP, value, bit));
    }
    return value;
}
