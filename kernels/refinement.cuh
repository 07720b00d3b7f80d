// What one level of the refinement leaves for the next, or for `write_pixels`.

struct Change {
    float* grids;  // (grid, channel, z, y, x). Their sum is the change. May be null.
    int count, channels;
    Shape box;
    Point lead;  // Where in the box the planes' first pixel lies. Only level 0 needs it.

    __device__ float* place(int grid, int channel, Point p) const {
        return grids + (grid * channels + channel) * box.pixels() + box.index(p);
    }

    __device__ float at(int channel, Point p) const {
        float total = 0.0f;
#pragma unroll 1
        for (int grid = 0; grid < count; ++grid) total += *place(grid, channel, p);
        return total;
    }
};
