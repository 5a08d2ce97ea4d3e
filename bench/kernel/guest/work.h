// One request, in nanoseconds. It is dropped at `until`, which is how a Job's shift ends.
struct work {
  long long arrives, costs, until;
};
