// The master and workers of `bench/src/hosts.rs` on SimGrid: workers PLATFORM push|pull TASKS FLOPS BYTES [--cfg=...]
//
// Prints the makespan, and then the processor time of the run without set-up.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <simgrid/s4u.hpp>
#include <string>
#include <vector>

namespace s4u = simgrid::s4u;

// The size of a worker's task, from half the mean to one and a half times it.
static double flops_of(double mean, uint64_t worker, uint64_t round)
{
  return mean * (0.5 + static_cast<double>((worker * 7919 + round * 104729) % 1009) / 1009);
}

int main(int argc, char** argv)
{
  s4u::Engine engine(&argc, argv);
  xbt_assert(argc == 6, "usage: %s PLATFORM push|pull TASKS FLOPS BYTES", argv[0]);
  engine.load_platform(argv[1]);
  const bool pulls     = std::string(argv[2]) == "pull";
  const uint64_t tasks = std::stoull(argv[3]);
  const double flops   = std::stod(argv[4]);
  const uint64_t bytes = std::stoull(argv[5]);
  const uint64_t count = engine.get_host_count() - 1;
  auto host            = [](uint64_t number) { return s4u::Host::by_name("n" + std::to_string(number)); };

  s4u::Mailbox* to_master = s4u::Mailbox::by_name("master");
  std::vector<s4u::Mailbox*> to_worker;
  for (uint64_t worker = 0; worker < count; worker++)
    to_worker.push_back(s4u::Mailbox::by_name(std::to_string(worker)));
  double makespan = 0;

  // A message to the master is the mailbox of its sender.
  s4u::ActorPtr master = s4u::Actor::create("master", host(0), [&] {
    for (uint64_t task = 0; task < tasks; task++) {
      if (pulls) {
        to_master->get<s4u::Mailbox>()->put_init(to_master, bytes)->detach();
      } else {
        to_worker[task % count]->put(to_master, bytes);
        to_master->get<s4u::Mailbox>();
      }
    }
  });
  // A request leaves at once, whatever the master is doing. SimGrid would deliver an empty one without its latency.
  if (pulls)
    to_master->set_receiver(master);
  for (uint64_t worker = 0; worker < count; worker++)
    s4u::Actor::create("worker", host(worker + 1), [&, worker] {
      s4u::Mailbox* own = to_worker[worker];
      for (uint64_t round = 0; round < tasks / count; round++) {
        if (pulls)
          to_master->put_init(own, 16)->detach();
        own->get<s4u::Mailbox>();
        if (not pulls)
          to_master->put_init(own, 0)->detach();
        s4u::this_actor::execute(flops_of(flops, worker, round));
      }
      makespan = std::max(makespan, s4u::Engine::get_clock());
    });

  std::clock_t began = std::clock();
  engine.run();
  std::printf("%.17g\n%.6f\n", makespan, static_cast<double>(std::clock() - began) / CLOCKS_PER_SEC);
}
