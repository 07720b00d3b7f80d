// Reads and writes the caller's pixels, whatever their type and strides; see `_backends/pixels.py`.
// One compiled kernel thus serves every kind of image.

enum Kind { UNSIGNED, SIGNED, FLOATING };

__device__ __forceinline__ double power_of_two(int exponent) {
    return __longlong_as_double((long long)(exponent + 1023) << 52);
}

// Floats of 16 and 32 bits are converted by hand, since the hardware would flush denormals to 0.
struct FloatFormat {
    int fraction_bits, exponent_bits;

    __device__ int bias() const { return (1 << (exponent_bits - 1)) - 1; }
    __device__ unsigned infinite() const { return ((1u << exponent_bits) - 1) << fraction_bits; }
    __device__ unsigned sign() const { return 1u << (exponent_bits + fraction_bits); }

    __device__ double decode(unsigned bits) const {
        const unsigned rest = bits & (sign() - 1);
        const int exponent = max(int(rest >> fraction_bits), 1);
        double size = double(rest - (unsigned(exponent - 1) << fraction_bits)) *
                      power_of_two(exponent - bias() - fraction_bits);
        if (rest >= infinite())
            size = __longlong_as_double((rest > infinite() ? 0xfffLL : 0xffeLL) << 51);
        return bits & sign() ? -size : size;
    }

    __device__ unsigned encode(double value) const {
        const long long bits = __double_as_longlong(value);
        const int exponent = max(int(bits >> 52 & 0x7ff) - 1023, 1 - bias());
        unsigned rest = value == value ? infinite() : sign() - 1;
        if (exponent <= bias()) {  // A fraction that is rounded up carries into the exponent.
            rest = (unsigned(exponent + bias() - 1) << fraction_bits) +
                   unsigned(rint(fabs(value) * power_of_two(fraction_bits - exponent)));
        }
        return bits < 0 ? rest | sign() : rest;
    }
};

struct Pixels {
    char* data;
    long long channel_stride, z_stride, y_stride, x_stride;  // In bytes.
    int kind, bytes;
    int is_complex;  // Each of its channels then counts as two.

    __device__ char* address(int channel, Point p) const {
        return data + (channel >> is_complex) * channel_stride + (channel & is_complex) * bytes +
               p.z * z_stride + p.y * y_stride + p.x * x_stride;
    }

    __device__ unsigned long long bits(int channel, Point p) const {
        const char* at = address(channel, p);
        if (bytes == 1) return *(const unsigned char*)at;
        if (bytes == 2) return *(const unsigned short*)at;
        return bytes == 4 ? *(const unsigned*)at : *(const unsigned long long*)at;
    }

    __device__ void set_bits(int channel, Point p, unsigned long long value) const {
        char* at = address(channel, p);
        if (bytes == 1) *(unsigned char*)at = (unsigned char)value;
        if (bytes == 2) *(unsigned short*)at = (unsigned short)value;
        if (bytes == 4) *(unsigned*)at = unsigned(value);
        if (bytes == 8) *(unsigned long long*)at = value;
    }

    __device__ FloatFormat format() const { return {bytes == 2 ? 10 : 23, bytes == 2 ? 5 : 8}; }

    __device__ double value(int channel, Point p) const {
        const unsigned long long raw = bits(channel, p);
        const int spare = 64 - 8 * bytes;
        if (kind == UNSIGNED) return double(raw);
        if (kind == SIGNED) return double((long long)(raw << spare) >> spare);
        return bytes == 8 ? __longlong_as_double(raw) : format().decode(unsigned(raw));
    }

    // For integers, the value must be whole and within their range.
    __device__ void set(int channel, Point p, double value) const {
        unsigned long long raw = __double_as_longlong(value);
        if (kind != FLOATING) raw = value < 0 ? (long long)value : (unsigned long long)value;
        if (kind == FLOATING && bytes < 8) raw = format().encode(value);
        set_bits(channel, p, raw);
    }
};

struct Units {
    double centre, scale;
    const float* transform;  // As `Transform.packed` makes it, or null.
    int places, is_exact;

    __device__ double value(double pixel) const { return (pixel - centre) * scale; }

    __device__ float transformed(int channel, float value) const {
        if (!transform) return value;
        const float* table = transform + 3 * places * channel;
        const float inside = fminf(fmaxf(value, table[0]), table[places - 1]);
        int place = 0;
#pragma unroll 1
        for (int beyond = places; beyond - place > 1;) {
            const int middle = (place + beyond) / 2;
            (table[middle] <= inside ? place : beyond) = middle;
        }
        return value +
               fmaf(inside - table[place], table[2 * places + place], table[places + place]);
    }
};

// A grid is every combination of some positions along z, y and x.
struct Grid {
    const int *z, *y, *x;
    int depth, height, width;

    __device__ int points() const { return depth * height * width; }
    __device__ Point point(int n) const {
        return {z[n / width / height], y[n / width % height], x[n % width]};
    }
};

__device__ __forceinline__ bool is_finite(double value) { return value - value == 0; }
