/*
 * Stands in, under Wine, for the Linux program that it is named after, such as cc or openssl.
 *
 * Wine can start a Linux program, but can neither wait for it nor give it a pipe. So bridge.sh
 * connects back four times: for the command and its exit code, then for each standard stream.
 */
#include <winsock2.h>

#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

static SOCKET control, input, output, errors;

static void require(BOOL ok, const char *action) {
    if (ok) return;
    fprintf(stderr, "bridge: cannot %s (error %lu)\n", action, GetLastError());
    exit(127);
}

static void send_word(const wchar_t *word) {
    static char text[1 << 17];
    int size = WideCharToMultiByte(CP_UTF8, 0, word, -1, text, sizeof text, NULL, NULL);
    require(size > 0 && send(control, text, size, 0) == size, "send the command");
}

static DWORD WINAPI feed(void *from) {
    char bytes[16384];
    DWORD count;
    while (ReadFile(from, bytes, sizeof bytes, &count, NULL) && count > 0) {
        if (send(input, bytes, count, 0) < 0) break;
    }
    return shutdown(input, SD_SEND);
}

static DWORD WINAPI drain(void *to) {
    SOCKET from = to == &output ? output : errors;
    HANDLE stream = GetStdHandle(to == &output ? STD_OUTPUT_HANDLE : STD_ERROR_HANDLE);
    char bytes[16384];
    DWORD written;
    for (int count; (count = recv(from, bytes, sizeof bytes, 0)) > 0;) {
        WriteFile(stream, bytes, count, &written, NULL);
    }
    return 0;
}

static void connect_to_script(void) {
    WSADATA winsock;
    require(WSAStartup(MAKEWORD(2, 2), &winsock) == 0, "start Winsock");
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *name = (struct sockaddr *)&address;
    int size = sizeof address;
    SOCKET listener = socket(AF_INET, SOCK_STREAM, 0);
    require(!bind(listener, name, size) && !listen(listener, 4), "listen");
    require(!getsockname(listener, name, &size), "find the port");

    char command[32];
    snprintf(command, sizeof command, "bridge.sh %d", ntohs(address.sin_port));
    STARTUPINFOA startup = {.cb = sizeof startup};
    PROCESS_INFORMATION process;
    require(CreateProcessA(SCRIPT, command, 0, 0, FALSE, 0, 0, 0, &startup, &process), "start");
    SOCKET *sockets[] = {&control, &input, &output, &errors};
    for (int i = 0; i < 4; i++) {
        require((*sockets[i] = accept(listener, NULL, NULL)) != INVALID_SOCKET, "accept");
    }
}

int wmain(int count, wchar_t **words) {
    connect_to_script();
    wchar_t text[4096];
    send_word(_itow(count, text, 10));
    require(GetCurrentDirectoryW(ARRAYSIZE(text), text), "find the folder");
    send_word(text);
    for (int i = 0; i < count; i++) send_word(words[i]);

    CreateThread(NULL, 0, feed, GetStdHandle(STD_INPUT_HANDLE), 0, NULL);
    HANDLE other = CreateThread(NULL, 0, drain, &errors, 0, NULL);
    drain(&output);
    WaitForSingleObject(other, INFINITE);
    char code[8] = "";
    require(recv(control, code, sizeof code - 1, 0) > 0, "read the exit code");
    return atoi(code);
}
