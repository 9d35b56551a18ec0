# GitHub's own actions are named by release; any other must be pinned to a commit.
rules:
  unpinned-uses:
    config:
      policies:
        actions/*: ref-pin
