// A job in C++: it sorts lines on the offload engine. Destructors run however the job ends,
// because a cancelled job returns instead of being unwound.
//
//     c++ -shared -fPIC -I ffi examples/cpp/sort_lines.cpp -o libsort_lines.so
#include <algorithm>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "fermata.h"

FERMATA_EXTENSION

template <typename Work> static bool offload(Work work) {
    return fermata_offload([](void *data) { (*static_cast<Work *>(data))(); }, &work);
}

FERMATA_EXPORT int sort_lines(void *args) try {
    if (!args) throw std::invalid_argument("there are no lines to sort");
    std::istringstream input({static_cast<char *>(args), fermata_get_args_size()});
    std::vector<std::string> lines;
    for (std::string line; std::getline(input, line);) lines.push_back(line);

    if (!offload([&] { std::sort(lines.begin(), lines.end()); })) return -1;

    std::string sorted;
    for (const auto &line : lines) sorted += line + '\n';
    fermata_set_output(sorted.data(), sorted.size());
    return static_cast<int>(lines.size());
} catch (const std::exception &error) {
    // No exception may leave a body.
    return fermata_set_error(error.what());
}
