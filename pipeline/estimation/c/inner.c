/* The filter that follows becomes a part of another, which undoes these names. */

#define pc_filter pc_inner_filter
#define pc_filter_work pc_inner_work
