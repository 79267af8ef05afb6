// Decodes blocks of 3456 ratios from standard input with IT++; writes the bits, then the least microseconds a block.
#include <itpp/itcomm.h>

#include <chrono>
#include <cstdio>

int main() {
    itpp::Turbo_Codec codec;
    itpp::ivec generators = "11 13";  // 13 and 15 in octal
    codec.set_parameters(generators, generators, 4, itpp::wcdma_turbo_interleaver_sequence(1148), 8, "LOGMAX", 1.0, false);
    codec.set_scaling_factor(1.0);
    itpp::vec ratios(3456);
    itpp::bvec bits;
    double least = 1e9;
    while (fread(ratios._data(), sizeof(double), 3456, stdin) == 3456) {
        auto start = std::chrono::steady_clock::now();
        codec.decode(ratios, bits);
        least = std::min(least, std::chrono::duration<double, std::micro>(std::chrono::steady_clock::now() - start).count());
        for (int i = 0; i < 1148; i++) putchar('0' + int(bits[i]));
    }
    printf(" %f\n", least);
}
