// Preloaded into the server to count, hold and fail its syncs, as files in its folder say.
//
// A sync is of the kind "data" (fdatasync), "file", "folder", or "child" in a forked process.
// Each adds a byte to calls-KIND, waits while hold-KIND exists, and fails if fail-KIND does.
// While no-folder-sync exists, no process can sync a folder.

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static pid_t server;

__attribute__((constructor)) static void remember_server(void) { server = getpid(); }

static int controlled(long call, int descriptor, const char *calls, const char *hold,
                      const char *fail) {
    int counter = open(calls, O_WRONLY | O_CREAT | O_APPEND, 0600);
    ssize_t counted = write(counter, "x", 1);
    (void)counted;
    close(counter);
    while (access(hold, F_OK) == 0) usleep(1000);
    if (access(fail, F_OK) != 0) return (int)syscall(call, descriptor);
    errno = EIO;
    return -1;
}

#define FILES(kind) "calls-" kind, "hold-" kind, "fail-" kind

int fdatasync(int descriptor) { return controlled(SYS_fdatasync, descriptor, FILES("data")); }

int fsync(int descriptor) {
    struct stat facts;
    int is_folder = fstat(descriptor, &facts) == 0 && S_ISDIR(facts.st_mode);
    if (is_folder && access("no-folder-sync", F_OK) == 0) {
        errno = EINVAL;
        return -1;
    }
    if (getpid() != server) return controlled(SYS_fsync, descriptor, FILES("child"));
    if (is_folder) return controlled(SYS_fsync, descriptor, FILES("folder"));
    return controlled(SYS_fsync, descriptor, FILES("file"));
}
