/* An ALSA plugin that behaves like a sound card's hardware. See alsa_card.py for its keys.
 *
 * It has one format, one rate and one count of channels. Its buffer is limited, and its pointer
 * moves a whole period at a time. Channel 1 records a file in a loop, and is played into another.
 */
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <stdint.h>
#include <sys/timerfd.h>

struct card {
    snd_pcm_ioplug_t io;
    char folder[512];
    FILE *line;
    struct timespec started;
    snd_pcm_uframes_t position;
    int is_running;
};

static const char *in_folder(const struct card *card, const char *name)
{
    static _Thread_local char path[600];
    snprintf(path, sizeof path, "%s/%s", card->folder, name);
    return path;
}

/* A driver that hangs does so in whichever call comes next. */
static struct card *when_thawed(snd_pcm_ioplug_t *io)
{
    while (access(in_folder(io->private_data, "frozen"), F_OK) == 0)
        usleep(10000);
    return io->private_data;
}

static void convert_frame(struct card *card)
{
    snd_pcm_ioplug_t *io = &card->io;
    const snd_pcm_channel_area_t *first = snd_pcm_ioplug_mmap_areas(io);
    char *frame = (char *)first->addr + card->position % io->buffer_size * first->step / 8;
    int bytes = snd_pcm_format_physical_width(io->format) / 8;
    int unused_bits = 32 - snd_pcm_format_width(io->format);
    int32_t value = 0;
    if (io->stream == SND_PCM_STREAM_PLAYBACK) {
        memcpy(&value, frame, bytes);
        value = (int32_t)((uint32_t)value << unused_bits);
        fwrite(&value, sizeof value, 1, card->line);
        return;
    }
    while (fread(&value, sizeof value, 1, card->line) != 1)
        rewind(card->line);
    value >>= unused_bits;
    memset(frame, 0, first->step / 8);
    memcpy(frame, &value, bytes);
}

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io)
{
    struct card *card = when_thawed(io);
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    double seconds = now.tv_sec - card->started.tv_sec + (now.tv_nsec - card->started.tv_nsec) / 1e9;
    snd_pcm_uframes_t due = card->is_running ? seconds * io->rate : 0;
    due -= due % io->period_size;
    if (due > io->appl_ptr + (io->stream == SND_PCM_STREAM_CAPTURE ? io->buffer_size - 1 : 0))
        return -EPIPE;
    for (; card->position < due; card->position++)
        convert_frame(card);
    return card->position;
}

static int start(snd_pcm_ioplug_t *io)
{
    struct card *card = when_thawed(io);
    card->is_running = 1;
    return clock_gettime(CLOCK_MONOTONIC, &card->started);
}

static int stop(snd_pcm_ioplug_t *io)
{
    when_thawed(io)->is_running = 0;
    return 0;
}

static int prepare(snd_pcm_ioplug_t *io)
{
    when_thawed(io)->position = 0;
    return stop(io);
}

static int poll_revents(snd_pcm_ioplug_t *io, struct pollfd *fds, unsigned count,
                        unsigned short *events)
{
    uint64_t ticks;
    int has_ticked = count && read(fds->fd, &ticks, sizeof ticks) > 0;
    int ready = io->stream == SND_PCM_STREAM_CAPTURE ? POLLIN : POLLOUT;
    *events = has_ticked && snd_pcm_avail_update(io->pcm) ? ready : 0;
    return 0;
}

static int release(snd_pcm_ioplug_t *io)
{
    struct card *card = when_thawed(io);
    fclose(card->line);
    close(io->poll_fd);
    free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t callbacks = {
    .start = start, .stop = stop, .prepare = prepare, .pointer = pointer,
    .poll_revents = poll_revents, .close = release,
};

static const char *text(snd_config_t *conf, const char *key)
{
    const char *value = "";
    if (snd_config_search(conf, key, &conf) == 0)
        snd_config_get_string(conf, &value);
    return value;
}

SND_PCM_PLUGIN_DEFINE_FUNC(imitation)
{
    (void)root;
    struct card *card = calloc(1, sizeof *card);
    snprintf(card->folder, sizeof card->folder, "%s", text(conf, "folder"));
    int records = stream == SND_PCM_STREAM_CAPTURE;
    card->line = fopen(in_folder(card, records ? "input" : "output"), records ? "r" : "a");
    if (!card->line) {
        free(card);
        return -ENODEV;
    }
    snd_pcm_ioplug_t *io = &card->io;
    *io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "imitation", .callback = &callbacks,
        .private_data = card, .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA, .mmap_rw = 1,
        .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), .poll_events = POLLIN,
    };
    struct timespec tick = {.tv_nsec = 2000000};
    timerfd_settime(io->poll_fd, 0, &(struct itimerspec){tick, tick}, NULL);
    int error = snd_pcm_ioplug_create(io, name, stream, mode);
    if (error)
        return error;

    unsigned accesses[] = {SND_PCM_ACCESS_MMAP_INTERLEAVED, SND_PCM_ACCESS_RW_INTERLEAVED};
    unsigned format = snd_pcm_format_value(text(conf, "format"));
    unsigned rate = atoi(text(conf, "rate_hz")), channels = atoi(text(conf, "channels"));
    unsigned buffer_bytes = atoi(text(conf, "buffer_bytes"));
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_ACCESS, 2, accesses);
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_RATE, rate, rate);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_CHANNELS, channels, channels);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_BUFFER_BYTES, 1024, buffer_bytes);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 256, buffer_bytes / 2);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIODS, 2, 4096);
    *pcmp = io->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(imitation)
