// A pixel's descriptor is read straight from the image; see `Descriptors` in interface.py.

// Lanes that read one descriptor together. Its entries lie mostly side by side; descriptors do not.
[[maybe_unused]] constexpr int TEAM = 8;

struct Descriptors {
    const float* data;
    const long long* bases;
    const long long* offsets;
    const float* scales;
    int length;

    __device__ const float* of(int pixel) const { return data + bases[pixel]; }

    __device__ float entry(const float* pixel, int k) const {
        return pixel[offsets[k]] * scales[k];
    }
};
