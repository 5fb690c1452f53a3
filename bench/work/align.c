/* align N: the edit distance of two random DNA strings of N letters, by dynamic programming. */
#include <stdio.h>
#include <stdlib.h>

static char *strand(int length, unsigned state) {
  char *letters = malloc(length + 1);
  for (int i = 0; i < length; i++) letters[i] = "ACGT"[(state = state * 1664525u + 1013904223u) >> 30];
  return letters;
}

int main(int count, char **arguments) {
  int length = count > 1 ? atoi(arguments[1]) : 0;
  char *a = strand(length, 1), *b = strand(length, 2);
  int *row = malloc((length + 1) * sizeof(int));
  for (int j = 0; j <= length; j++) row[j] = j;
  for (int i = 1; i <= length; i++) {
    int diagonal = row[0]++;
    for (int j = 1; j <= length; j++) {
      int best = diagonal + (a[i - 1] != b[j - 1]);
      diagonal = row[j];
      if (diagonal + 1 < best) best = diagonal + 1;
      if (row[j - 1] + 1 < best) best = row[j - 1] + 1;
      row[j] = best;
    }
  }
  printf("%d\n", row[length]);
}
