/* Counts the words of a text: words IN OUT. The counts go to OUT, and a summary to stdout. main.ts runs it. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef char Word[32];

static int compare(const void *a, const void *b) { return strcmp(a, b); }

int main(int argc, char **argv) {
  FILE *in = argc == 3 ? fopen(argv[1], "r") : NULL;
  FILE *out = in ? fopen(argv[2], "w") : NULL;
  if (!out) {
    fprintf(stderr, "usage: words IN OUT, with a file to read and one to write\n");
    return 2;
  }
  Word *words = NULL;
  size_t count = 0, room = 0, length = 0, distinct = 0;
  for (int c = 0; c != EOF;) {
    if (count == room) words = realloc(words, (room = 2 * room + 1024) * sizeof(Word));
    if (!words) return 1;
    c = getc(in);
    if (isalpha(c) && length < sizeof(Word) - 1) words[count][length++] = tolower(c);
    if (!isalpha(c) && length > 0) {
      words[count++][length] = '\0';
      length = 0;
    }
  }
  qsort(words, count, sizeof(Word), compare);
  for (size_t first = 0, end = 0; first < count; first = end, distinct++) {
    while (end < count && compare(words[first], words[end]) == 0) end++;
    fprintf(out, "%s %zu\n", words[first], end - first);
  }
  printf("%s: %zu words, %zu distinct\n", argv[1], count, distinct);
  return fclose(out) != 0;
}
