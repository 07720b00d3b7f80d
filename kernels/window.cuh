// The window within one plane; see `PlaneWindow` in interface.py.

constexpr float LOG2_E = 1.44269504f;

struct PlaneWindow {
    int radius_y, radius_x;
    float falloff, gain;

    __device__ float gain_at(int dy, int dx) const {
        return gain * exp2f(-LOG2_E * falloff * float(dy * dy + dx * dx));
    }
};

__device__ __forceinline__ PlaneWindow in_plane(int dz, PlaneWindow own, PlaneWindow other) {
    if (dz == 0) return own;
    other.gain *= own.gain_at(dz, 0);
    return other;
}
