"""The public files that the tests read, by folder."""

FILES = {
    "ecat-transmission": [
        "phan_blank.mat",
        "phan_trans.mat",
    ],
    "htc2022": [
        "htc2022_ta_sparse_example.mat",
        "ta_subsample73.mat",
    ],
    "matlab": [
        "crosswell.mat",
        "logical_sparse.mat",
        "matio_test_cases_compressed_be.mat",
        "matio_test_cases_compressed_le.mat",
        "matio_test_cases_hdf_le.mat",
        "matio_test_cases_v4_be.mat",
        "matio_test_cases_v4_le.mat",
        "sparse_v6.mat",
        "sparse_v7.3.mat",
        "sparse_v7.mat",
        "testsparse_4.2c_SOL2.mat",
        "testsparse_6.1_SOL2.mat",
        "testsparse_6.5.1_GLNX86.mat",
        "testsparse_7.1_GLNX86.mat",
        "testsparse_7.4_GLNX86.mat",
        "testsparsecomplex_4.2c_SOL2.mat",
        "testsparsecomplex_6.1_SOL2.mat",
        "testsparsecomplex_6.5.1_GLNX86.mat",
        "testsparsecomplex_7.1_GLNX86.mat",
        "testsparsecomplex_7.4_GLNX86.mat",
        "testsparsefloat_7.4_GLNX86.mat",
    ],
    "neutron": [
        "sinogram_360_neutron_image.tif",
    ],
    "peers": [
        "airtools_parallel_48.mat",
        "astra_20x14.mat",
    ],
    "stir": [
        "CTAC_g1.hv",
        "FDG_g1.hv",
        "GE_Signa_template.hs",
        "RPTsens_seg3_PM.hv",
        "Utahscat600k_ca_seg4.hs",
        "mMR_template_span11.hs",
        "my_prompts_g1.hs",
    ],
    "tooth": [
        "tooth.h5",
    ],
}
