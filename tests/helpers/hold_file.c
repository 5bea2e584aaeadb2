// hold_file FILE: keeps a file open as Excel does, until a file named `release` appears.
#include <stdio.h>
#include <windows.h>

int main(int count, char **words) {
    if (count != 2) return 2;
    HANDLE file = CreateFileA(words[1], GENERIC_READ, FILE_SHARE_READ, NULL, OPEN_EXISTING, 0, NULL);
    if (file == INVALID_HANDLE_VALUE) return 1;
    puts("holding");
    fflush(stdout);
    while (GetFileAttributesA("release") == INVALID_FILE_ATTRIBUTES) Sleep(20);
    return !CloseHandle(file);
}
