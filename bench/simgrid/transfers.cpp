// The `transfers` example on SimGrid: transfers PLATFORM INPUT [--cfg=...]
//
// INPUT has the columns src,dst,start_s,bytes, in that order. Prints the finish time of each row, and then the
// processor time of the run without set-up, which other work on the machine cannot stretch as it does the wall time.

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <numeric>
#include <simgrid/s4u.hpp>
#include <string>
#include <vector>

namespace s4u = simgrid::s4u;

struct Transfer {
  s4u::Host* src;
  s4u::Host* dst;
  double start;
  double bytes;
  double finish;
};

static std::vector<Transfer> read_transfers(const char* path)
{
  std::vector<Transfer> transfers;
  std::ifstream input(path);
  std::string src, dst, start, bytes;
  std::getline(input, src);
  while (std::getline(input, src, ',') && std::getline(input, dst, ',') && std::getline(input, start, ',') &&
         std::getline(input, bytes))
    transfers.push_back({s4u::Host::by_name(src), s4u::Host::by_name(dst), std::stod(start), std::stod(bytes), -1});
  return transfers;
}

int main(int argc, char** argv)
{
  s4u::Engine engine(&argc, argv);
  xbt_assert(argc == 3, "usage: %s PLATFORM INPUT", argv[0]);
  engine.load_platform(argv[1]);
  std::vector<Transfer> transfers = read_transfers(argv[2]);

  std::vector<size_t> by_start(transfers.size());
  std::iota(by_start.begin(), by_start.end(), 0);
  std::stable_sort(by_start.begin(), by_start.end(),
                   [&](size_t a, size_t b) { return transfers[a].start < transfers[b].start; });
  // An actor for each transfer under way: waiting for any of many would cost a scan at every finish.
  s4u::Actor::create("launcher", engine.get_all_hosts().front(), [&] {
    for (size_t row : by_start) {
      Transfer& transfer = transfers[row];
      s4u::this_actor::sleep_until(transfer.start);
      s4u::Actor::create("sender", transfer.src, [&transfer] {
        s4u::Comm::sendto(transfer.src, transfer.dst, static_cast<uint64_t>(transfer.bytes));
        transfer.finish = s4u::Engine::get_clock();
      });
    }
  });

  std::clock_t began = std::clock();
  engine.run();
  double took = static_cast<double>(std::clock() - began) / CLOCKS_PER_SEC;
  for (const Transfer& transfer : transfers)
    std::printf("%.17g\n", transfer.finish);
  std::printf("%.6f\n", took);
}
