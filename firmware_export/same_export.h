#if !defined(ISC_EXPORT_ID) || (ISC_EXPORT_ID != 0x{{ export_id }}u)
#error "The headers are from another export than this file. Copy the whole firmware folder."
#endif
