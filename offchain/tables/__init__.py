"""Any table as people save it: encodings, headers, numbers and times, with every fault found."""
