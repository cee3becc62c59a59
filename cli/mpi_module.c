/* sm_communicator over MPI_COMM_WORLD. MPI's own errors abort every rank, as they do by default. */
#include "cli/communicator.h"

#include <mpi.h>

/* MPI counts are ints. */
enum { PIECE = 1 << 28 };

static sm_communicator communicator;
static MPI_Comm machine;

static void sum(void *values, size_t count, size_t size, MPI_Datatype type) {
    for (size_t done = 0; done < count; done += PIECE)
        MPI_Allreduce(MPI_IN_PLACE, (char *)values + done * size, (int)SM_MIN(count - done, PIECE),
                      type, MPI_SUM, MPI_COMM_WORLD);
}

static void sum_floats(float *values, size_t count) {
    sum(values, count, sizeof *values, MPI_FLOAT);
}

static void sum_doubles(double *values, size_t count) {
    sum(values, count, sizeof *values, MPI_DOUBLE);
}

static void broadcast(void *bytes, size_t count, int from_rank) {
    MPI_Bcast(bytes, (int)count, MPI_BYTE, from_rank, MPI_COMM_WORLD);
}

static void send_to_root(void *bytes, size_t count, int from_rank) {
    for (size_t done = 0; done < count; done += PIECE) {
        int piece = (int)SM_MIN(count - done, PIECE);
        if (communicator.rank == from_rank)
            MPI_Send((char *)bytes + done, piece, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
        else if (communicator.rank == 0)
            MPI_Recv((char *)bytes + done, piece, MPI_BYTE, from_rank, 0, MPI_COMM_WORLD,
                     MPI_STATUS_IGNORE);
    }
}

static void sum_on_machine(int *values, int count) {
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_INT, MPI_SUM, machine);
}

static void join(sm_context *context) {
    int provided = 0;
    communicator = (sm_communicator){.sum_floats = sum_floats,
                                     .sum_doubles = sum_doubles,
                                     .broadcast = broadcast,
                                     .send_to_root = send_to_root};
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &communicator.rank);
    MPI_Comm_size(MPI_COMM_WORLD, &communicator.size);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &context->local_rank);
    MPI_Comm_size(machine, &context->local_ranks);
    context->communicator = &communicator;
}

static void leave(void) {
    MPI_Comm_free(&machine);
    MPI_Finalize();
}

SYSMAT_API const sm_mpi SYSMAT_MODULE_TABLE = {join, sum_on_machine, leave};
